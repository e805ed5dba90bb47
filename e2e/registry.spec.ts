// MLflow's model registry over plain HTTP. python/framework_tests has its real client.

import { Ohmline } from 'ohmline';
import { collected, putScript, returned } from './support/scripts.js';
import { newClient, stack, variablesFor } from './support/shared.js';

async function mlflow({ connection: { endpoint }, url, bucket }, method, path, fields = {}) {
  const query = method === 'GET' ? `?${String(new URLSearchParams(fields))}` : '';
  const response = await fetch(`${url}/buckets/${bucket}/api/2.0/mlflow/${path}${query}`, {
    method,
    headers: { authorization: `Bearer ${endpoint.apiKey}` },
    ...(method !== 'GET' && { body: JSON.stringify(fields) }),
  });
  return response.json();
}

const putVersions = async (om, ...texts) => {
  const ids = [];
  for (const text of texts) ids.push((await om.models.put(Buffer.from(text), 'm')).version);
  return ids;
};
const textOf = async (om, name) => (await om.models.get(name)).text();
const numbersOf = async (om) => (await om.models.revisions('m')).map(({ registryNumber }) => registryNumber);

describe('dropping a version', () => {
  it('makes the one before the latest again, under its own number, also in a copy', async () => {
    const om = newClient();
    const [, second] = await putVersions(om, 'one', 'two', 'three');
    await om.models.tag('m', 'production');
    const whileThree = new Date();

    await stack.start(['models', 'drop-version', 'm@production'], { env: variablesFor(om) }).output();

    expect(await textOf(om, 'm')).toBe('two');
    expect((await om.models.tagHistory('m', 'production'))[0].action).toBe('untag');
    expect(await om.models.asOf('m', new Date())).toBe(`m@${second}`);
    await expect(om.models.asOf('m', whileThree)).rejects.toThrow('has been collected');
    await putVersions(om, 'four');
    const copy = newClient();
    await om.models.promote('m', copy.models, { method: 'export' });
    expect([await numbersOf(om), await numbersOf(copy)]).toEqual(Array(2).fill([1, 2, 4]));
  });

  it('leaves no name when it was the only one, and its number is not given again', async () => {
    const om = newClient();
    await putVersions(om, 'one');
    await om.models.dropVersion('m@latest');
    await om.gc();
    expect(await om.models.list()).toEqual([]);
    await expect(om.models.rename('m', 'other')).rejects.toThrow('has no "models/m"');
    await om.models.put(Buffer.from('two'), 'm', { ifVersion: '' });
    expect(await numbersOf(om)).toEqual([2]);
  });

  it('needs the version to be named', async () => {
    const om = newClient();
    await putVersions(om, 'one', 'two');
    await expect(om.models.dropVersion('m')).rejects.toThrow('Name the version');
    expect(await numbersOf(om)).toEqual([1, 2]);
  });
});

it('garbage collection spares a version while it is in Staging or Production', async () => {
  const om = newClient();
  await putVersions(om, 'one', 'two', 'three', 'four');
  const move = (version, stage) =>
    mlflow(om, 'POST', 'model-versions/transition-stage', {
      name: 'm',
      version,
      stage,
      archive_existing_versions: true,
    });
  await move(1, 'Production');
  await move(2, 'Production');
  await om.gc({ keepVersions: 1 });
  expect(await numbersOf(om)).toEqual([2, 4]);
  expect((await om.models.metadata('m^^')).versionAttributes).toEqual({ stage: 'Production' });
});

it('a reader may look and not change, and the audit log has each change', async () => {
  const om = newClient();
  await putVersions(om, 'one');
  const reader = new Ohmline({
    url: om.url,
    bucket: om.bucket,
    apiKey: (await om.access.createKey({ role: 'read' })).secret,
  });
  const alias = { name: 'm', alias: 'production', version: '1' };

  expect(await mlflow(reader, 'POST', 'registered-models/alias', alias)).toMatchObject({
    error_code: 'PERMISSION_DENIED',
  });
  await mlflow(om, 'POST', 'registered-models/alias', alias);

  const { model_version: version } = await mlflow(reader, 'GET', 'registered-models/alias', alias);
  expect(version).toMatchObject({ version: '1', aliases: ['production'] });
  expect(await collected(om.access.audit())).toContainEqual(
    expect.objectContaining({ operation: 'RegistryService.SetAlias', subject: 'm production' }),
  );
  const files = `api/2.0/mlflow-artifacts/artifacts?path=${version.source.replace('mlflow-artifacts:/', '')}`;
  const fromElsewhere = await fetch(`${om.url}/buckets/other/${files}`, {
    headers: { authorization: `Bearer ${stack.endpoint.apiKey}` },
  });
  expect(fromElsewhere.status).toBe(404);
});

it("keeps a user's own attribute that is named tags", async () => {
  const om = newClient();
  await om.models.put(Buffer.from('x'), 'm', { attributes: { tags: ['mine'] } });
  const answer = await mlflow(om, 'POST', 'registered-models/set-tag', { name: 'm', key: 'k', value: 'v' });
  expect([answer.message, (await om.models.metadata('m')).attributes.tags]).toEqual([
    expect.stringContaining('Rename it'),
    ['mine'],
  ]);
});

it("a task's code is pointed at its bucket, unless it has a tracking server of its own", async () => {
  const om = newClient();
  await putScript(
    om,
    's',
    'return [process.env.MLFLOW_TRACKING_URI, process.env.MLFLOW_TRACKING_TOKEN === process.env.OHMLINE_API_KEY];',
  );
  await om.secrets.put('uri', 'http://127.0.0.1:5');
  const withOwn = om.runtime.options({ secrets: { MLFLOW_TRACKING_URI: 'uri' } });
  expect(await returned(om.runtime.script('s').run())).toEqual([`${om.url}/buckets/${om.bucket}`, true]);
  expect(await returned(withOwn.script('s').run())).toEqual(['http://127.0.0.1:5', false]);
});
