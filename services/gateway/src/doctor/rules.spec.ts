import { certificateFinding, findings, RELEASE } from '@ohmline/contracts';
import { judgeClient, judgeMongo, judgeNats, judgeReplicas, summarize } from './rules.js';

const problems = (found) =>
  [found]
    .flat()
    .flatMap(({ check, status, remedy }) => (status === 'ok' ? [] : [[check, status, remedy !== '']]));
const replicas = (...names) => names.map((service) => ({ service, release: RELEASE }));
const ALL = replicas('gateway', 'store-svc', 'runtime-svc', 'jobs-svc', 'tracking-svc');
const inDays = (days) => new Date(Date.now() + days * 86_400_000);

it.each([
  ['a service that is missing', judgeReplicas(ALL.slice(1)), 'services', 'failure'],
  ['two releases', judgeReplicas([...ALL, { service: 'gateway', release: '99.0.0' }]), 'versions', 'warning'],
  ['a later client', judgeClient('99.0.0', 0), 'versions', 'warning'],
  ["a client's clock", judgeClient(RELEASE, -90_000), 'clocks', 'warning'],
  ['an old MongoDB', judgeMongo({ version: '5.0.9' }), 'mongodb', 'failure'],
  [
    'a member that is down',
    judgeMongo({ version: '8.0.1', members: [{ name: 'b', isUp: false }] }),
    'mongodb',
    'warning',
  ],
  ['an old NATS', judgeNats('2.9.25'), 'nats', 'failure'],
  ['a certificate that ends soon', certificateFinding('it', inDays(3)), 'certificates', 'warning'],
  ['a certificate that has ended', certificateFinding('it', inDays(-1)), 'certificates', 'failure'],
])('finds %s, with a remedy', (_case, found, check, status) => {
  expect(problems(found)).toEqual([[check, status, true]]);
});

it('finds nothing in a sound installation', () => {
  const found = [
    ...judgeReplicas(ALL),
    ...judgeClient('0.0.9', 5000),
    judgeMongo({ version: '10.0.1' }),
    judgeNats('2.10.0'),
    certificateFinding('it', inDays(30)),
  ];
  expect(problems(found)).toEqual([]);
});

it("says once what replicas agree on, and lets no replica's good news hide another's problem", () => {
  const late = findings.failure('clocks', 'Late.', 'Set it.');
  const fine = findings.ok('nats', 'Fine.');
  expect(summarize([fine, findings.ok('clocks', 'In time.'), late, fine])).toEqual([late, fine]);
});
