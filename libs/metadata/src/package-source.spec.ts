import { parsePackageSource } from './package-source.js';

it.each([
  ['six==1.0', { type: 'pypi', name: 'six', spec: 'six==1.0' }],
  ['pypi://a_b[x]>=1,<2', { type: 'pypi', name: 'a_b', spec: 'a_b[x]>=1,<2' }],
  ['pypi:six', { type: 'pypi', name: 'six', spec: 'six' }],
  ['npm:@org/tool@^1.2', { type: 'npm', name: '@org/tool', spec: '@org/tool@^1.2' }],
  [
    'git+ssh://git@example.test/a/b.git@release/1#egg=x&subdirectory=apps/x',
    { type: 'git', url: 'ssh://git@example.test/a/b.git', ref: 'release/1', subdirectory: 'apps/x' },
  ],
])('reads %s', (text, source) => {
  expect(parsePackageSource(text)).toEqual(source);
});

it.each([
  'six',
  'typo/setup.py',
  '--index-url=x==1',
  'pypi:-e',
  'pypi:x.whl',
  'six==1; touch x',
  'npm:--global',
  'npm:a@file:..',
  'npm:a@..',
  'git+ssh://-option/x',
  'git+ext::x',
  'git+https://example.test/a@--option',
  'git+https://example.test/a#subdirectory=../..',
])('refuses %s', (text) => {
  expect(() => parsePackageSource(text)).toThrow(/no package/);
});
