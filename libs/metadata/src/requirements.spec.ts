import { checkRequirements, parseRequirement } from './requirements.js';
import { checkSecretNames } from './secrets.js';

it.each([
  ['xgboost', { type: 'pypi', name: 'xgboost', spec: 'xgboost' }],
  ['psycopg[binary] >= 3.2, <4', { type: 'pypi', name: 'psycopg' }],
  ['tomli>=2 ; python_version < "3.11"', { type: 'pypi', name: 'tomli' }],
  ['lib @ https://host/lib-1-py3-none-any.whl', { type: 'pypi', name: 'lib' }],
  ['lib @ git+ssh://git@host/lib.git@v1', { type: 'pypi', name: 'lib' }],
  ['python-dateutil==2.9', { type: 'pypi', name: 'python-dateutil' }],
  ['python==3.12', { type: 'python', version: '3.12' }],
  ['python == 3.10.*', { type: 'python', version: '3.10' }],
  ['npm:@team/lib@^1', { type: 'npm', name: '@team/lib' }],
  [
    'git+https://bot:${TOKEN}@host/lib.git@v1',
    { type: 'git', url: 'https://bot:${TOKEN}@host/lib.git', ref: 'v1' },
  ],
  ['-i https://bot:${TOKEN}@host/simple', { type: 'index', option: '--index-url' }],
  ['--extra-index-url=${INDEX}', { type: 'index', option: '--extra-index-url', url: '${INDEX}' }],
])('reads %s', (text, expected) => {
  expect(parseRequirement(text)).toMatchObject(expected);
});

it.each([
  './missing',
  '/etc/passwd',
  'requirements.txt',
  'lib-1-py3-none-any.whl',
  '-r other.txt',
  '--find-links /srv/wheels',
  'lib @ file:///srv/lib',
  'six\n--index-url https://host',
  'six==1; touch x',
  '',
])('refuses %j', (text) => {
  expect(() => parseRequirement(text)).toThrow(/no file or folder here, and no requirement/);
});

it.each(['python', 'python>=3.11', 'python==3.9', 'python==3.12.1'])('refuses %s', (text) => {
  expect(() => parseRequirement(text)).toThrow(/Write one as python==3.12/);
});

it.each([
  '--index-url https://bot:hunter2@host/simple',
  'git+https://bot:hunter2@host/lib.git',
  'lib @ https://hunter2hunter2hunter2hunter2@host/lib.whl',
])('refuses the password in %s, and does not repeat it', (text) => {
  expect(() => parseRequirement(text)).toThrow(/^A requirement has a password(?![^]*hunter2)/);
});

it('refuses two Pythons, and a variable that no secret sets', () => {
  expect(() => checkRequirements(['python==3.11', 'python==3.12'], [])).toThrow(/3.11 and 3.12/);
  expect(() => checkRequirements(['-i ${INDEX}'], ['OTHER'])).toThrow(/\$\{INDEX\}, which is not set/);
  expect(() => checkRequirements(['-i ${INDEX}'], ['INDEX'])).not.toThrow();
});

it.each([
  [{ 'A B': 'name' }, /not a valid variable/],
  [{ OHMLINE_API_KEY: 'name' }, /sets OHMLINE_API_KEY itself/],
  [{ TOKEN: 'p@ss word' }, /^(?![^]*p@ss)[^]*and not its value/],
])('refuses the secrets %j', (secrets, message) => {
  expect(() => checkSecretNames(secrets)).toThrow(message);
});
