// The chart on the images as k8s/Dockerfile builds them: each pod has its user, a read-only root and its volumes.

import { managedEnvironment } from '@ohmline/cli/stack';
import { cleanEnvironment, Program } from '@ohmline/harness';
import { buildImages } from '@ohmline/harness/kubernetes';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Installation } from '../cluster/installation.js';
import { outputsOf } from '../support/notebooks.js';
import { pipPackage } from '../support/packages.js';
import { PrivateIndex } from '../support/private-index.js';
import { putPythonScript, returned } from '../support/scripts.js';
import { scratchPath } from '../support/shared.js';

jest.setTimeout(400_000);

const TARGETS = ['services', 'worker', ...(process.env.GPU_IMAGE ? ['worker-gpu'] : [])];
const site = new Installation();
const index = new PrivateIndex();
let om, built;

beforeAll(async () => {
  built = await buildImages(scratchPath('images'), TARGETS);
  console.log(
    TARGETS.map((name) => `${name}: ${Math.round(built[name].bytes / 1e6)} MB unpacked`).join('\n'),
  );
  await Promise.all([site.prepare({ built }), index.start()]);
  await site.create('ConfigMap', 'authorities', {
    data: { 'ca.crt': readFileSync(index.authority, 'utf8') },
  });
  await site.create('Secret', 'git', { stringData: { 'ssh-privatekey': 'a key', known_hosts: '' } });
  await site.create('PersistentVolumeClaim', 'backups', {
    spec: { accessModes: ['ReadWriteOnce'], resources: { requests: { storage: '1Gi' } } },
  });
  await site.deploy('install', [
    {
      tls: { authorities: 'authorities' },
      backups: { schedule: '0 0 29 2 *', existingClaim: 'backups' },
      pools: {
        default: { maxReplicas: 1, sshSecret: 'git', env: { PIP_INDEX_URL: `https://${index.host}/public` } },
        ...(built['worker-gpu'] && { gpu: { image: 'gpuWorker' } }),
      },
    },
  ]);
  om = await site.client();
}, 3_600_000);
afterAll(async () => {
  index.stop();
  await site.remove();
}, 600_000);

async function inWorker(body, label = 'default') {
  await putPythonScript(om, 'probe', `import os, subprocess\n${body}`);
  return returned(om.runtime.require(label).script('probe').run());
}

it('passes helm test', async () => {
  expect(await site.helm('test')).toMatch(/Phase: +Succeeded/);
});

it('runs the main job', async () => {
  const env = { ...cleanEnvironment(), OHMLINE_URL: om.url, OHMLINE_API_KEY: om.connection.endpoint.apiKey };
  const python = await managedEnvironment({ progress: console.log });
  expect(await new Program(python, ['examples/main_job.py'], { env }).output()).toContain('Gentoo');
});

it("runs users' code as the chart's user, who can write to nothing but the volumes", async () => {
  const found = await inWorker(`
search = ['find', '/', '-path', '/proc', '-prune', '-o', '-path', '/dev', '-prune', '-o', '-maxdepth', '3', '-type', 'd', '-writable', '-print', '-prune']
return [os.getuid(), subprocess.run(search, capture_output=True, text=True).stdout.split(), os.access('/dev/shm', os.W_OK)]`);

  // Kubernetes would mount the Secret and the ConfigMap read-only.
  expect([found[0], found[1].filter((path) => !path.startsWith('/etc/ohmline/')), found[2]]).toEqual([
    10001,
    ['/tmp'],
    true,
  ]);
});

it('installs requirements for Python and npm, from an index with a private authority', async () => {
  index.publishWheel('dep', pipPackage('dep', "word = 'indexed'"), 'public');
  index.publishForNpm({ name: 'dep', version: '1.0.0' }, { 'index.js': "exports.word = 'indexed'" });
  await om.secrets.put('index', index.password);
  const own = pipPackage('own', "word = 'own'");
  await om.scripts.put(
    scratchPath('job.py', 'import dep, own\ndef run(om): return [dep.word, own.word]'),
    'python',
    {
      requirements: ['dep', own],
    },
  );
  await om.scripts.put(
    scratchPath('job.mjs', "import dep from 'dep'; export const run = () => dep.word;"),
    'node',
    {
      requirements: [`--registry https://team:\${PASSWORD}@${index.host}/npm`, 'npm:dep'],
      secrets: { PASSWORD: 'index' },
    },
  );

  expect(await returned(om.runtime.script('python').run())).toEqual(['indexed', 'own']);
  expect(await returned(om.runtime.script('node').run())).toBe('indexed');
});

it('runs a notebook that draws a plot', async () => {
  await om.jobs.create(
    "import matplotlib.pyplot as plt\nprint('species' in om.models.list())\nplt.plot([1, 2]);",
    'plot',
  );

  expect(await outputsOf(om, om.runtime.job('plot').run())).toEqual([
    'True\n',
    expect.stringContaining('Figure'),
  ]);
});

it("has an ssh that accepts the user, and the library path of GKE's driver", async () => {
  const [settings, libraries] = await inWorker(
    "return [subprocess.check_output(['ssh', '-G', 'localhost'], text=True), os.environ['LD_LIBRARY_PATH']]",
  );
  expect(settings).toContain('user ohmline');
  expect(libraries.split(':')).toContain('/usr/local/nvidia/lib64');
});

it('makes a backup', async () => {
  expect(await site.backUp()).toContain('Stored ohmline-');
});

it("has none of the building machine's settings", () => {
  for (const { root } of Object.values(built))
    for (const path of ['etc/pip.conf', 'root/.npmrc', 'run/machine/authorities.pem'])
      expect(existsSync(join(root, path)) ? readFileSync(join(root, path), 'utf8') : '').toBe('');
});

if (process.env.GPU_IMAGE)
  it('has a PyTorch for CUDA 12', async () => {
    expect(await inWorker('import torch\nreturn torch.version.cuda', 'gpu')).toMatch(/^12\./);
  });
