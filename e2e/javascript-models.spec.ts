import { join } from 'node:path';
import { virtualobj } from 'ohmline';
import { folderWith } from './support/packages.js';
import { returned } from './support/scripts.js';
import { newClient, python } from './support/shared.js';

const ROWS = [1, 2, 3, 4, 5, 6].map((x) => ({ x, noise: 9, y: 2 * x }));

/** Least squares through the origin, on the first column. */
class Slope {
  constructor({ penalty = 0 }) {
    Object.assign(this, { xy: 0, xx: penalty });
  }
  partialFit(x, y) {
    x.forEach(([value], row) =>
      Object.assign(this, { xy: this.xy + value * y[row], xx: this.xx + value ** 2 }),
    );
  }
  fit(x, y) {
    this.partialFit(x, y);
  }
  predict(x) {
    return x.map(([value]) => (value * this.xy) / this.xx);
  }
  score(x, y) {
    return -this.predict(x).reduce((sum, value, row) => sum + Math.abs(value - y[row]), 0);
  }
}

const got = async (submitted) => (await submitted).get();

it("a folder's handler loads its files once for each runner", async () => {
  const om = newClient();
  const handler = `
    import { readFileSync } from 'node:fs';
    let loads = 0;
    export class handler {
      load({ folder }) { loads++; this.factor = Number(readFileSync(folder + '/factor.txt', 'utf8')); }
      predict({ data }) { return [data[0] * this.factor, loads]; }
    }`;
  await om.models.put(folderWith({ 'handler.mjs': handler, 'factor.txt': '3' }), 'm');
  const model = om.runtime.model('m');
  expect([await model.online([1]), await model.online([2])]).toEqual([
    [3, 1],
    [6, 1],
  ]);
  await expect(om.models.put(folderWith({ 'factor.txt': '3' }), 'bare')).rejects.toThrow('has no handler');
});

describe('a JavaScript estimator', () => {
  let om, model;

  beforeEach(async () => {
    om = newClient();
    model = om.runtime.model('m');
    await om.datasets.put(ROWS, 't');
    await om.models.put(Slope, 'm', { parameters: { penalty: 9 } });
  });

  it('predicts what it predicts when it is called directly, whatever the order of the columns', async () => {
    const direct = new Slope({ penalty: 9 });
    direct.fit(
      ROWS.map(({ x }) => [x]),
      ROWS.map(({ y }) => y),
    );
    await got(model.fit('t[x,noise]', 't[y]'));
    expect(await got(model.predict([{ noise: 1, x: 10 }]))).toEqual(direct.predict([[10]]));
    await expect(got(model.predict([{ noise: 1 }]))).rejects.toThrow(/X lacks .x./);
    await expect(got(model.transform('t'))).rejects.toThrow(
      'It has fit, partial_fit, predict, score, gridsearch.',
    );
  });

  it('carries kept columns into its result', async () => {
    await got(model.fit('t[x]', 't[y]'));
    await got(model.predict('t', { keepColumns: ['y', 'x'], chunkSize: 2, resultName: 'out' }));
    expect(await om.datasets.get('out')).toEqual(ROWS.map(({ x, y }) => ({ y, x, result: (x * 182) / 100 })));
  });

  it('is trained and asked in chunks', async () => {
    await got(model.partialFit('t[x]', 't[y]', { chunkSize: 4 }));
    await got(model.predict(om.datasets.getl('t'), { chunkSize: 4, resultName: 'out' }));
    expect(await om.datasets.get('out')).toEqual(ROWS.map(({ x }) => ({ result: (x * 182) / 100 })));
    expect(await om.models.revisions('m')).toHaveLength(2);
  });

  it('keeps what it learns while it transforms', async () => {
    class Centre {
      fitTransform(x) {
        this.mean = x.flat().reduce((sum, value) => sum + value) / x.length;
        return this.transform(x);
      }
      transform(x) {
        return x.map(([value]) => value - this.mean);
      }
    }
    await om.models.put(Centre, 'm');
    expect(await got(model.fitTransform('t[y]'))).toEqual([-5, -3, -1, 1, 3, 5]);
    expect(await got(model.transform([{ y: 10 }]))).toEqual([3]);
  });

  it('is searched', async () => {
    const found = await got(model.gridsearch('t[x]', 't[y]', { penalty: [5, 0, 1] }, { kwargs: { cv: 2 } }));
    expect(found.best_params).toEqual({ penalty: 0 });
    expect((await om.datasets.get(found.results)).map((row) => row.param_penalty)).toEqual([0, 1, 5]);
    expect(await got(model.predict([{ x: 4 }]))).toEqual([8]);
  });
});

describe('a TypeScript handler', () => {
  const files = {
    'node_modules/shout/index.js':
      "const { format } = require('node:util'); exports.shout = (text) => format('%s!', text);",
    'behind.ts': 'export const behind = (name: string): string => `${name}-behind`;',
    'handler.ts': `
      import type { HandlerCall } from 'ohmline';
      import { shout } from 'shout';
      import { behind } from './behind.js';
      export class handler {
        get({ store, meta }: HandlerCall) { return store.get(behind(meta.name)); }
        put({ store, meta, data }: HandlerCall) { return store.put(data, behind(meta.name)); }
        drop({ store, meta }: HandlerCall) { return store.drop(behind(meta.name)); }
        predict({ data }: HandlerCall<string[]>) { return data.map(shout); }
      }`,
  };
  const path = () => join(folderWith(files), 'handler.ts');

  it('is a dataset, for Python too', async () => {
    const om = newClient();
    await om.datasets.put(path(), 'v');
    await om.datasets.put(ROWS, 'v');
    expect(await om.datasets.get('v[x]', { filter: { x__gt: 5 } })).toEqual([{ x: 6 }]);
    expect((await python(om, 'print(om.datasets.get("v").y.sum())')).trim()).toBe('42');
    await om.datasets.drop('v');
    expect(await om.datasets.list()).toEqual(['v']);
    await om.datasets.drop('v', { force: true });
    expect(await om.datasets.list()).toEqual([]);
  });

  it('is a model, bundled with its imports', async () => {
    const om = newClient();
    await om.models.put(path(), 'm');
    expect(await got(om.runtime.model('m').predict(['hey']))).toEqual(['hey!']);
    await expect(got(om.runtime.model('m').fit([1], [1]))).rejects.toThrow(
      'has no fit. It has get, put, drop, predict.',
    );
  });

  it('may be a function that is told the method', async () => {
    const om = newClient();
    const echo = virtualobj(({ method, data, note }) => [method, data ?? null, note]);
    await Promise.all([om.datasets, om.models, om.scripts].map((store) => store.put(echo, 'echo')));
    expect(await om.datasets.get('echo{note=a}')).toEqual(['get', null, 'a']);
    expect(await got(om.runtime.model('echo').score([1], [2], { kwargs: { note: 'b' } }))).toEqual([
      'score',
      [[1], [2]],
      'b',
    ]);
    expect(await returned(om.runtime.script('echo').run([3], { note: 'c' }))).toEqual(['run', 3, 'c']);
  });
});

it("never gives one bucket's runner to another", async () => {
  const visits = async (om) => {
    await om.scripts.put(
      (own) => [...new Set((globalThis.buckets ??= []).push(own.bucket) && globalThis.buckets)],
      'visit',
    );
    return returned(om.runtime.script('visit').run());
  };
  for (const om of [newClient(), newClient(), newClient()]) expect(await visits(om)).toEqual([om.bucket]);
});
