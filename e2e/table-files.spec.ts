import { readFileSync } from 'node:fs';
import { gunzipSync, gzipSync } from 'node:zlib';
import { CalendarDate } from 'ohmline';
import { newClient, scratchPath, stack, variablesFor } from './support/shared.js';

const CLEAN = 'id,city,price,day\n007,Zürich,1234.5,2025-04-03\n010,"Köln, DE",0.25,2025-04-30\n';
const ROWS = [
  { id: '007', city: 'Zürich', price: 1234.5, day: CalendarDate.fromText('2025-04-03') },
  { id: '010', city: 'Köln, DE', price: 0.25, day: CalendarDate.fromText('2025-04-30') },
];

async function imported(content, options = {}, file = 'in.csv') {
  const om = newClient();
  await om.datasets.importFile(scratchPath(file, content), 't', { options });
  return om.datasets.get('t');
}

describe('a gzipped file', () => {
  it('is put and fetched as a table by om', async () => {
    const env = variablesFor(newClient());
    const path = scratchPath('out.csv.gz');
    await stack.start(['datasets', 'put', scratchPath('in.csv.gz', gzipSync(CLEAN)), 't'], { env }).output();
    await stack.start(['datasets', 'get', 't', path], { env }).output();
    expect(gunzipSync(readFileSync(path)).toString()).toBe(CLEAN);
  });

  it('is not written with an unknown option', async () => {
    const om = newClient();
    await om.datasets.put(ROWS, 't');
    const attempt = om.datasets.exportFile('t', scratchPath('out.csv.gz'), { options: { colour: 'red' } });
    await expect(attempt).rejects.toThrow('no option "colour"');
  });
});

describe('a delimited file', () => {
  it('is read with its options, and refused with its cause', async () => {
    await expect(imported('day\n03/04/2025\n')).rejects.toThrow('dayfirst=true');
    expect(await imported('day\n03/04/2025\n', { dayfirst: true })).toEqual([{ day: ROWS[0].day }]);
  });

  it('loses nothing when a type changes on row 500,000', async () => {
    const rows = await imported(`a,b\n${'1,2\n'.repeat(499_999)}1.5,x\n`);
    expect([rows.length, rows[0], rows.at(-1)]).toEqual([500_000, { a: 1, b: '2' }, { a: 1.5, b: 'x' }]);
  });

  it('is written with formulas as text, on request', async () => {
    const om = newClient();
    const path = scratchPath('out.csv');
    await om.datasets.put([{ note: '=1+1', n: -2 }], 't');
    await om.datasets.exportFile('t', path, { options: { escape_formulas: true } });
    expect(readFileSync(path, 'utf8')).toBe("note,n\n'=1+1,-2\n");
  });
});
