import { Program, ROOT } from '@ohmline/harness';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ohmline } from 'ohmline';
import { LocalStack, sharedHome } from './local-stack.js';

/** The stack that most tests share. Each test keeps to a bucket of its own. */
export const stack = new LocalStack({}, sharedHome());

export const PENGUINS = join(ROOT, 'examples/data/penguins.csv');

export function unique(prefix) {
  return `${prefix}-${randomBytes(4).toString('hex')}`;
}

export function newClient(endpoint = stack.endpoint) {
  return new Ohmline({ ...endpoint, bucket: unique('bucket') });
}

/** A path in a fresh folder, which is removed when the tests have run. */
export function scratchPath(name, content?) {
  const path = join(mkdtempSync(join(process.env.SCRATCH_FOLDER, 'scratch-')), name);
  if (content !== undefined) writeFileSync(path, content);
  return path;
}

export function variablesFor(om, apiKey = stack.endpoint.apiKey) {
  return {
    ...stack.env,
    ...stack.variables,
    OHMLINE_URL: om.url,
    OHMLINE_API_KEY: apiKey,
    OHMLINE_BUCKET: om.bucket,
  };
}

/** Runs Python code in which `om` is the client's bucket. */
export function python(om, code, apiKey?) {
  const env = variablesFor(om, apiKey);
  return new Program(env.OHMLINE_PYTHON, ['-c', `import ohmline as om\n${code}`], {
    env,
    cwd: join(ROOT, 'examples'),
  }).output();
}

/** Stores an estimator whose `predict` is the given Python statements, with X as `x`. */
export function putPredictor(om, name, body, apiKey?) {
  const code = `
from sklearn.base import BaseEstimator
class Predictor(BaseEstimator):
    def predict(self, x, **kwargs):
${body.replace(/^/gm, '        ')}
om.models.put(Predictor(), ${JSON.stringify(name)})`;
  return python(om, code, apiKey);
}

export async function putFittedPenguins(om) {
  await om.datasets.importFile(PENGUINS, 'penguins');
  await python(om, `from penguin_pipeline import build; om.models.put(build(), 'species')`);
  await (await om.runtime.model('species').fit('penguins[island:body_mass_g]', 'penguins[species]')).get();
}
