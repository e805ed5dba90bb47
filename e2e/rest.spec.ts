import { eventually } from '@ohmline/harness';
import { putScript } from './support/scripts.js';
import { newClient, putFittedPenguins, stack } from './support/shared.js';
import { GENTOO } from './support/penguins.js';

const om = newClient();
const authorization = `ApiKey someone:${stack.endpoint.apiKey}`;

async function rest(method, path, body?) {
  const response = await fetch(`${om.url}/api/v1/${path}`, {
    method,
    headers: { authorization, bucket: om.bucket },
    body: typeof body === 'string' ? body : JSON.stringify(body),
  });
  return { status: response.status, location: response.headers.get('location'), body: await response.json() };
}

const bodyOf = async (...request) => (await rest(...request)).body;

beforeAll(() =>
  Promise.all([
    putFittedPenguins(om),
    putScript(om, 'tools/echo', 'return { args, kwargs };'),
    om.jobs.create('print(1)', 'report'),
  ]),
);

describe('a dataset', () => {
  const path = 'dataset/sales/2026';
  beforeAll(async () => {
    await rest('PUT', path, {
      data: { n: [1, 2], day: ['2026-01-01', '2026-01-02'], code: ['007', null] },
      dtypes: { n: 'int64', day: 'datetime64[ns]' },
    });
    await rest('PUT', path, {
      data: { n: { 0: 3 }, day: { 0: '2026-01-03' }, code: { 0: '7' } },
      dtypes: { day: 'datetime64[ns]' },
    });
  });

  it('is appended to, and read by column', async () => {
    expect(await bodyOf('GET', path)).toMatchObject({
      data: { n: { 0: 1, 1: 2, 2: 3 }, code: { 0: '007', 1: null, 2: '7' } },
      index: { values: [0, 1, 2] },
    });
  });

  it.each([
    ['n__gte=2', [2, 3]],
    ['code=007', [1]],
    ['day__lt=2026-01-03&n__ne=1', [2]],
    ['n__in=1&n__in=3', [1, 3]],
    ['limit=2&page=1', [3]],
    ['skip=1&limit=1', [2]],
  ])('is read with %s', async (query, expected) => {
    expect((await bodyOf('GET', `${path}?orient=list&${query}`)).data.n).toEqual(expected);
  });

  it('keeps every digit of a long integer, and reads tags', async () => {
    await rest(
      'PUT',
      'dataset/ids',
      '{"data": {"id": [9007199254740993, 1], "x": [{"$float": "Infinity"}, 0.5]}}',
    );
    await rest('PUT', 'dataset/ids', '{"data": {"id": 9007199254740995, "x": 1}}');
    await rest('PUT', 'dataset/ids', { data: [{ id: '9007199254740997' }], dtypes: { id: 'int64' } });
    expect(await om.datasets.get('ids')).toEqual([
      { id: 9007199254740993n, x: Infinity },
      { id: 1, x: 0.5 },
      { id: 9007199254740995n, x: 1 },
      { id: 9007199254740997n, x: null },
    ]);
  });

  it('lines up columns that are keyed by row', async () => {
    await rest('PUT', 'dataset/keyed', { data: { x: { a: 1, b: 2 }, y: { b: 20, a: 10 } } });
    expect(await om.datasets.get('keyed')).toEqual([
      { x: 1, y: 10 },
      { x: 2, y: 20 },
    ]);
  });

  it.each([
    ['', 'float64'],
    [1.5, 'int64'],
    ['soon', 'datetime64[ns]'],
  ])('refuses %j as %s', async (value, dtype) => {
    expect(await rest('PUT', 'dataset/typed', { data: { x: [value] }, dtypes: { x: dtype } })).toMatchObject({
      status: 400,
      body: { message: expect.stringContaining(`and has ${JSON.stringify(value)}.`) },
    });
  });

  it('is replaced, and dropped', async () => {
    await rest('PUT', 'dataset/brief', { data: { x: [1] } });
    await rest('PUT', 'dataset/brief?append=false', { data: { x: [2] }, append: true });

    expect((await bodyOf('GET', 'dataset/brief?orient=records')).data).toEqual([{ x: 2 }]);
    expect([
      (await rest('DELETE', 'dataset/brief')).status,
      (await rest('DELETE', 'dataset/brief')).status,
    ]).toEqual([200, 404]);
  });
});

it('a model is described, scored, and served bare', async () => {
  expect((await bodyOf('GET', 'model/species/')).result).toMatchObject({
    name: 'species',
    bucket: om.bucket,
  });
  expect(
    (await bodyOf('GET', 'model/species/score?datax=penguins[^species]&datay=penguins[species]')).result,
  ).toBeGreaterThan(0.9);
  expect(await bodyOf('POST', 'service/species', GENTOO)).toEqual(['Gentoo']);
  expect((await bodyOf('POST', 'service/species/predict_proba', [GENTOO]))[0]).toHaveLength(3);
});

it('a script gets the body and the query', async () => {
  const result = { args: [{ a: 1 }], kwargs: { text: 'x y' } };
  expect(await bodyOf('POST', 'script/tools/echo/run?text=x+y', { a: 1 })).toMatchObject({
    script: 'tools/echo',
    result,
    resource_uri: null,
  });
  expect(await bodyOf('POST', 'service/tools/echo?text=x+y', { a: 1 })).toEqual(result);
});

it('a notebook is listed and run', async () => {
  expect(await bodyOf('GET', 'job/')).toEqual({ jobs: ['report.ipynb'] });
  expect(await bodyOf('POST', 'job/report/run')).toMatchObject({
    job: 'report.ipynb',
    job_runs: [{ status: 'OK' }],
  });
});

it.each([
  ['PUT', 'model/species/predict', { data: [GENTOO] }, { model: 'species', result: ['Gentoo'] }],
  ['POST', 'script/tools/echo/run', 5, { script: 'tools/echo', result: { args: [5] } }],
  ['POST', 'service/species', GENTOO, ['Gentoo']],
])('the Location of an async %s %s suffices to fetch its result', async (method, path, body, expected) => {
  const { status, location } = await rest(method, `${path}?async=1`, body);

  const fetched = await eventually(
    async () => (await (await fetch(om.url + location, { headers: { authorization } })).json()).response,
  );

  expect(status).toBe(202);
  expect(fetched).toMatchObject(expected);
});

it.each([
  ['GET', 'dataset/absent', 404],
  ['GET', 'model/absent/', 404],
  ['GET', 'job/absent/', 404],
  ['POST', 'script/absent/run', 404],
  ['POST', 'service/absent', 404],
  ['GET', 'task/absent/status', 404],
  ['GET', 'dataset/penguins?limit=many', 400],
  ['GET', 'dataset/penguins?body_mass_g__gt=heavy', 400],
  ['PUT', 'dataset/empty', 400],
])('%s %s is answered with %i', async (method, path, status) => {
  expect(await rest(method, path)).toMatchObject({ status, body: { message: expect.any(String) } });
});

it("a script's failure is 400, with its message and without the worker's paths", async () => {
  await putScript(om, 'failing', "throw new RangeError('too far');");
  expect(await rest('POST', 'script/failing/run')).toMatchObject({
    status: 400,
    body: { message: expect.stringMatching(/too far$/) },
  });
});

it("the OpenAPI document has each model's signature, and its page needs no other host", async () => {
  const { paths } = await (
    await fetch(`${om.url}/api/openapi.json`, { headers: { authorization, bucket: om.bucket } })
  ).json();
  const page = await (await fetch(`${om.url}/api/docs`)).text();
  const parts = [...page.matchAll(/(?:src|href)="([^"]+)"/g)].map(
    ([, address]) => new URL(address, `${om.url}/api/docs`),
  );

  expect(
    paths['/api/v1/model/species/predict'].put.requestBody.content['application/json'].schema.properties.data
      .items.required,
  ).toEqual(Object.keys(GENTOO));
  expect(parts.length).toBeGreaterThan(1);
  for (const part of parts) expect([part.origin, (await fetch(part)).status]).toEqual([om.url, 200]);
});
