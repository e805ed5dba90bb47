import { Program } from '@ohmline/harness';
import { newClient, PENGUINS, python, variablesFor } from './support/shared.js';

/** The same pipeline, fitted with no Ohmline involved. */
const FITTED_DIRECTLY = `
import json, pandas
from penguin_pipeline import build
penguins = pandas.read_csv(${JSON.stringify(PENGUINS)})
train = penguins[penguins.index % 5 != 0]
model = build().fit(train.drop(columns='species'), train.species)
stored = om.models.get('species')
print(json.dumps({'predictions': model.predict(penguins).tolist(), 'weights': model[-1].coef_.tolist(), 'stored': stored[-1].coef_.tolist()}))`;

describe.each([
  ['TypeScript', () => process.execPath, 'examples/dist/main-job.js'],
  ['Python', (env) => env.OHMLINE_PYTHON, 'examples/main_job.py'],
])('the main job in %s', (_language, interpreter, example) => {
  it('trains the model that scikit-learn trains directly', async () => {
    const om = newClient();
    const env = variablesFor(om);

    const output = await new Program(interpreter(env), [example], { env }).output();

    expect(output).toMatch(
      /Imported 344 Palmer penguins[^]*Accuracy on 69 held-out rows: (?:1\.000|0\.9)[^]*Tracked.*held_out_rows.*69.*score[^]*REST: Gentoo/,
    );
    const direct = JSON.parse(await python(om, FITTED_DIRECTLY));
    const predictions = await (await om.runtime.model('species').predict('penguins/all[^species]')).get();
    expect(predictions).toEqual(direct.predictions);
    expect(direct.stored.flat()).toEqual(direct.weights.flat().map((weight) => expect.closeTo(weight, 9)));
  });
});
