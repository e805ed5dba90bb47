import { checkPlugin } from './plugins.js';

it.each([
  [{ x: 1 }, 'exports neither'],
  [{ backends: [{ kind: 'k' }] }, 'backends.0.supports: expected a function'],
])('a plug-in that exports %j is refused with the cause', (exported, cause) => {
  expect(() => checkPlugin(exported)).toThrow(cause);
});
