import fc from 'fast-check';
import { Masker } from './masker.js';

function streamed(masker, writes) {
  let output = '';
  const stream = masker.stream((_source, text) => (output += text));
  for (const text of writes) stream.write('stdout', text);
  stream.flush();
  return output;
}

it.each([
  ['as it is', `p@ss "wö'rd/1`],
  ['in a URL', 'p%40ss%20%22w%C3%B6%27rd%2F1'],
  ['in a form', 'p%40ss+%22w%C3%B6%27rd%2F1'],
  ['in JSON', String.raw`p@ss \"wö'rd/1`],
  ["in Python's JSON", String.raw`p@ss \"w\u00f6'rd/1`],
  ["in Python's repr", String.raw`p@ss "wö\'rd/1`],
])('masks a value %s', (_name, spelling) => {
  expect(new Masker([`p@ss "wö'rd/1`]).mask(`<${spelling}>`)).toBe('<***>');
});

it('masks each long line of a value that has several', () => {
  expect(new Masker(['{\n  MIIEvQIBADAN\n}']).mask('{ key: MIIEvQIBADAN }')).toBe('{ key: *** }');
});

it('masks the whole of a value that begins with another', () => {
  expect(streamed(new Masker(['open', 'opensesame']), ['open', 'sesame, open'])).toBe('***, ***');
});

it('holds back only what may be the beginning of a value', () => {
  const sent = [];
  new Masker(['sesame']).stream((_source, text) => sent.push(text)).write('stdout', 'open ses');
  expect(sent).toEqual(['open ']);
});

it('gives the same text however the writes split it', () => {
  const text = (minLength) => fc.string({ unit: fc.constantFrom('a', 'b', '.', '\n'), minLength, maxLength: 5 });
  fc.assert(
    fc.property(fc.array(text(1), { maxLength: 3 }), fc.array(text(0)), (values, writes) => {
      const masker = new Masker(values);
      expect(streamed(masker, writes)).toBe(masker.mask(writes.join('')));
    }),
    { seed: 20, numRuns: 1000 },
  );
});
