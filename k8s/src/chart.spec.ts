import { Program, ROOT, tool } from '@ohmline/harness';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, parseAllDocuments } from 'yaml';

const EXAMPLES = readdirSync(join(ROOT, 'k8s/values')).map((file) => `k8s/values/${file}`);
const read = (path) => readFileSync(join(ROOT, path), 'utf8');

async function helm(command, ...args) {
  return new Program(await tool('helm'), [command, 'charts/ohmline', ...args]).output();
}

async function render(values = {}, ...args) {
  const text = await helm('template', '--set-json', JSON.stringify(values), ...args);
  return parseAllDocuments(text)
    .map((document) => document.toJS())
    .filter(Boolean);
}

const podsOf = (objects) =>
  objects
    .map((each) => each.spec?.jobTemplate ?? each)
    .map((each) => (each.kind === 'Pod' ? each : (each.spec?.template ?? each.template)))
    .filter(Boolean);
const containersOf = (objects) =>
  podsOf(objects).flatMap(({ spec }) => [...spec.containers, ...(spec.initContainers ?? [])]);
const podOf = (objects, component) =>
  podsOf(objects).find(({ metadata }) => metadata.labels['app.kubernetes.io/component'] === component);
const envOf = (pod) =>
  Object.fromEntries(
    pod.spec.containers[0].env.map(({ name, value, valueFrom }) => [name, value ?? valueFrom.secretKeyRef]),
  );

it.each(EXAMPLES)('%s passes the lint, and renders the same twice', async (file) => {
  await helm('lint', '--strict', '--values', file);
  expect(await helm('template', '--values', file)).toBe(
    await helm('template', '--values', file, '--is-upgrade'),
  );
});

it('renders no Secret, and looks nothing up', async () => {
  const templates = readdirSync(join(ROOT, 'charts/ohmline/templates'), { recursive: true }).filter((file) =>
    file.includes('.'),
  );
  expect(templates.map((file) => read(`charts/ohmline/templates/${file}`)).join()).not.toMatch(
    /\blookup\b|\brand[A-Z]/,
  );
  expect((await render()).map(({ kind }) => kind)).not.toContain('Secret');
});

it.each([
  [{ service: {} }, /additional properties 'service'/],
  [{ pools: { gpu: { maxReplica: 2 } } }, /additional properties 'maxReplica'/],
  [{ pools: { 'Big Pool': {} } }, /Big Pool/],
  [{ pools: { big: { minReplicas: 5 } } }, /minReplicas above its maxReplicas/],
  [{ pools: { sales: { buckets: ['sales'] } } }, /Set its keySecret/],
  [{ mongodb: { url: 'mongodb://user:password@host' } }, /mongodb\/url/],
  [{ mongodb: { url: 'mongodb://host' } }, /mongodb.existingSecret/],
  [{ nats: { streamReplicas: 3 } }, /one server/],
  [{ oidc: { issuer: 'https://login.example.com' } }, /Set oidc.audience/],
  [{ blobs: { url: 'https://example.com/bucket' } }, /blobs\/url/],
  [{ blobs: { endpoint: 'http://minio:9000' } }, /Set blobs.url/],
  [{ backups: { schedule: '@daily' } }, /Set either backups.url or backups.existingClaim/],
  [{ backups: { restore: '../other', existingClaim: 'it' } }, /backups\/restore/],
  [{ pools: { default: { queueName: 'research' } } }, /Set its mode to job/],
])('refuses %j', (values, message) => expect(render(values)).rejects.toThrow(message));

it('takes every image from the registry that is named', async () => {
  const images = containersOf(
    await render({ images: { registry: 'mirror.example.com/ml' } }, '--values', 'k8s/values/gpu.yaml'),
  ).map(({ image }) => image);
  expect(new Set(images.map((image) => image.replace(/:.*/, '')))).toEqual(
    new Set(
      ['ohmline/services', 'ohmline/worker', 'ohmline/worker-gpu', 'nats', 'mongo'].map(
        (name) => `mirror.example.com/ml/${name}`,
      ),
    ),
  );
});

it("gives the object store's credentials and identity to store-svc alone", async () => {
  const serviceAccountAnnotations = { 'eks.amazonaws.com/role-arn': 'a role' };
  const blobs = {
    url: 's3://ml/ohmline',
    endpoint: 'http://minio:9000',
    existingSecret: 's3',
    serviceAccountAnnotations,
  };
  const objects = await render({ blobs });
  const store = podOf(objects, 'store');

  expect(envOf(store)).toMatchObject({
    OHMLINE_BLOBS_URL: 's3://ml/ohmline',
    OHMLINE_BLOBS_KEEP_DAYS: '14',
    AWS_ENDPOINT_URL_S3: 'http://minio:9000',
    AWS_SECRET_ACCESS_KEY: { name: 's3', key: 'AWS_SECRET_ACCESS_KEY' },
  });
  const account = store.spec.serviceAccountName;
  expect(
    objects.find(({ kind, metadata }) => kind === 'ServiceAccount' && metadata.name === account),
  ).toMatchObject({
    metadata: { annotations: serviceAccountAnnotations },
  });
  const others = podsOf(objects).filter((pod) => pod !== store);
  expect(others.map(({ spec }) => spec.serviceAccountName)).not.toContain(account);
  expect(JSON.stringify(others)).not.toContain('AWS_');
});

it('leaves the user to the cluster when asked', async () => {
  const pods = podsOf(await render({ user: { runAsUser: null, runAsGroup: null, fsGroup: null } }));
  expect(pods.map(({ spec }) => spec.securityContext)).toEqual(
    Array(10).fill({ runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } }),
  );
});

it('uses servers of your own, with several replicas of each service', async () => {
  const objects = await render({}, '--values', 'k8s/values/production.yaml');
  const count = (wanted) => objects.filter(({ kind }) => kind === wanted).length;

  expect(['StatefulSet', 'Job', 'PodDisruptionBudget', 'Ingress'].map(count)).toEqual([0, 0, 5, 2]);
  expect(envOf(podOf(objects, 'store'))).toMatchObject({
    MONGO_PASSWORD: { name: 'ohmline-credentials', key: 'mongoPassword' },
    OHMLINE_MONGO_URL: 'mongodb+srv://ohmline:$(MONGO_PASSWORD)@mongodb.example.com/ohmline?authSource=admin',
    OHMLINE_NATS_URL: 'tls://ohmline-service:$(NATS_PASSWORD)@nats.messaging:4222',
  });
});

it("keeps users' text and large numbers as they are, and lets a pool's variable win", async () => {
  const env = { NOTE: 'a: "b" {{ c }}\n- d', OHMLINE_MODEL_CACHE_MEGABYTES: 2_000_000, OHMLINE_SLOTS: 3 };
  const objects = await render({ env, pools: { default: { env: { OHMLINE_SLOTS: 7 } } } });
  expect(envOf(podOf(objects, 'pool-default'))).toMatchObject({
    NOTE: env.NOTE,
    OHMLINE_MODEL_CACHE_MEGABYTES: '2000000',
    OHMLINE_SLOTS: '7',
  });
});

it('annotates every pod, and lets an autoscaler discard the emptyDirs of all that do not end by themselves', async () => {
  const values = {
    podAnnotations: { team: 'ml' },
    pools: { default: { podAnnotations: { team: 'own' } }, batch: { mode: 'job' } },
    backups: { schedule: '@daily', existingClaim: 'backups' },
  };
  const pods = podsOf(await render(values));

  expect(pods.map(({ metadata }) => metadata.annotations.team).sort()).toEqual([
    ...Array(pods.length - 1).fill('ml'),
    'own',
  ]);
  for (const { metadata, spec } of pods) {
    const emptyDirs = spec.restartPolicy
      ? []
      : spec.volumes.filter(({ emptyDir }) => emptyDir).map(({ name }) => name);
    expect(metadata.annotations['cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes'] ?? '').toBe(
      emptyDirs.join(),
    );
  }
});

it.each([
  [{ scratch: '8Gi' }, '2048Mi'],
  [{ scratch: '4.2G' }, '1001Mi'],
  [{ scratch: 2 ** 32 }, '1024Mi'],
  [{ resources: { requests: { 'ephemeral-storage': '1Gi' } } }, '1Gi'],
])(
  'requests ephemeral storage for every container, and for a pool with %j that is %s',
  async (pool, amount) => {
    const objects = await render({ pools: { default: pool } });
    const requestOf = ({ resources }) => resources.requests['ephemeral-storage'];

    expect(containersOf(objects).map(requestOf)).not.toContain(undefined);
    expect(requestOf(podOf(objects, 'pool-default').spec.containers[0])).toBe(amount);
  },
);

it('listens on no address of IPv4 alone in a cluster of IPv6', async () => {
  expect(JSON.stringify(containersOf(await render()))).toContain('0.0.0.0');
  expect(JSON.stringify(containersOf(await render({}, '--values', 'k8s/values/ipv6.yaml')))).not.toContain(
    '0.0.0.0',
  );
});

it("lets MongoDB run on every kernel, and keeps the events within NATS's volume", async () => {
  const objects = await render({ nats: { storage: '1Gi' } });
  expect(envOf(podOf(objects, 'mongodb')).GLIBC_TUNABLES).toBe('glibc.pthread.rseq=1');
  expect(envOf(podOf(objects, 'runtime')).OHMLINE_EVENTS_MEGABYTES).toBe('256');
});

it('shows the legend of every panel', () => {
  const panels = readdirSync(join(ROOT, 'charts/ohmline/dashboards')).flatMap(
    (file) => JSON.parse(read(`charts/ohmline/dashboards/${file}`)).panels,
  );
  expect(new Set(panels.map(({ options }) => options.legend.showLegend))).toEqual(new Set([true]));
});

describe('a worker', () => {
  it('has no credential but its own, and a pool for some buckets not even the shared one', async () => {
    const objects = await render({ pools: { sales: { buckets: ['sales'], keySecret: 'sales-key' } } });
    const secretsOf = (pool) =>
      Object.values(envOf(podOf(objects, pool))).flatMap((value) =>
        value?.key ? `${value.name} ${value.key}` : [],
      );

    expect(secretsOf('pool-default')).toEqual(
      ['natsWorkerPassword', 'workerKey'].map((key) => `release-name-ohmline-credentials ${key}`),
    );
    expect(secretsOf('pool-sales')).toEqual(['sales-key workerKey']);
  });

  it('may connect to the gateway and NATS, and not to MongoDB or the store', async () => {
    const objects = await render();
    const selects = ({ matchLabels }, component) =>
      Object.entries(matchLabels).every(
        ([key, value]) => podOf(objects, component).metadata.labels[key] === value,
      );
    const allows = (direction, own, peer, port) => {
      const rules = objects
        .filter(({ kind, spec }) => kind === 'NetworkPolicy' && selects(spec.podSelector, own))
        .flatMap(({ spec }) => spec[direction] ?? []);
      const hasPeer = ({ from, to = from }) =>
        to?.some(({ podSelector }) => podSelector && selects(podSelector, peer)) ?? true;
      return (
        rules.length === 0 ||
        rules.some((rule) => hasPeer(rule) && (rule.ports?.some((each) => each.port === port) ?? true))
      );
    };
    const both = (from, to, port) => [allows('egress', from, to, port), allows('ingress', to, from, port)];

    expect(
      [
        both('pool-default', 'gateway', 7420),
        both('pool-default', 'nats', 4222),
        both('store', 'mongodb', 27017),
        both('gateway', 'store', 7430),
      ].flat(),
    ).not.toContain(false);
    expect(
      [both('pool-default', 'mongodb', 27017), both('pool-default', 'store', 7430)].flat(),
    ).not.toContain(true);
  });
});

it('has a runbook for each alert', () => {
  const { rules } = parse(read('charts/ohmline/alerts.yaml')).groups[0];
  const headings = [...read('docs/runbooks.md').matchAll(/^## (\w+)$/gm)].map(([, name]) => name);
  expect(rules.map(({ alert, annotations }) => [alert, annotations.runbook_url])).toEqual(
    headings.map((name) => [name, `docs/runbooks.md#${name.toLowerCase()}`]),
  );
});
