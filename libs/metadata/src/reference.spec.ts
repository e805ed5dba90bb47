import { selectColumns } from './column-selection.js';
import { checkName, checkTag } from './names.js';
import { parseReference } from './reference.js';

describe('parseReference', () => {
  it.each([
    ['a/b c.d', { name: 'a/b c.d', version: 'latest', back: 0, columns: undefined, parameters: {} }],
    ['m@v1.2^^', { name: 'm', version: 'v1.2', back: 2 }],
    ['t^[^a,b]', { name: 't', back: 1, columns: '^a,b' }],
    ['t[mass [g],x@y]', { name: 't', version: 'latest', columns: 'mass [g],x@y' }],
    ['t[a]{k=v,n=1}', { columns: 'a', parameters: { k: 'v', n: '1' } }],
  ])('reads %s', (text, expected) => {
    expect(parseReference(text)).toMatchObject(expected);
  });

  it.each(['', 't[', 't[]', 't@', 't^@tag', 't[a]x', 't{k}', '@tag', 't]'])('refuses %j', (text) => {
    expect(() => parseReference(text)).toThrow(expect.objectContaining({ code: 'invalid_argument' }));
  });
});

describe('names', () => {
  it.each([...'@^[]{}*'])('may not hold %s, and the message names it', (character) => {
    expect(() => checkName(`a${character}b`)).toThrow(`the reserved character "${character}"`);
  });

  it.each(['a\0b', 'a\nb', 'a\ud800', 'x'.repeat(501)])('may not be %j', (name) => {
    expect(() => checkName(name)).toThrow(/control or broken|too long/);
  });

  it.each(['latest', '0123456789abcdef', 'a b', ''])('of tags may not be %j', (tag) => {
    expect(() => checkTag(tag)).toThrow('tag');
  });
});

describe('selectColumns', () => {
  const available = ['a', 'b', 'c', 'x:y', 'p,q'];

  it.each([
    ['c,a,c', ['c', 'a']],
    ['^a,b', ['c', 'x:y', 'p,q']],
    ['a:c', ['a', 'b', 'c']],
    [':b', ['a', 'b']],
    ['c:', ['c', 'x:y', 'p,q']],
    [':', available],
    ['x:y,a', ['x:y', 'a']],
    ['^p,q', ['a', 'b', 'c', 'x:y']],
  ])('[%s]', (selection, expected) => {
    expect(selectColumns(selection, available)).toEqual(expected);
  });

  it.each(['a, b', '^z', 'a:z'])('lists the columns when [%s] names one that is not there', (selection) => {
    expect(() => selectColumns(selection, available)).toThrow('The columns are "a", "b", "c"');
  });
});
