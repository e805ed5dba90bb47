import { parseConnectionUrl } from './connection-url.js';

it.each(['plain', 'p@ss', 'p/ss', 'p#s?s', 'p:s s', '100%', 'pä🐧', '12/ab', 'a@b/c?d'])(
  'takes the password %s as it is',
  (password) => {
    const { complete, shown } = parseConnectionUrl(
      `postgres://me:${password}@db:5432/sales?application_name=a@b`,
    );
    expect(decodeURIComponent(new URL(complete).password)).toBe(password);
    expect(shown).toBe('postgresql://me@db:5432/sales?application_name=a@b');
  },
);

it.each([
  ['postgresql+psycopg2://me:p%40ss@db/sales', 'postgresql://me@db/sales'],
  ['postgresql://db:5432/sales?user=me&password=p@ss', 'postgresql://db:5432/sales?user=me'],
  ['sqlite:////data/a.db', 'sqlite:////data/a.db'],
])('shows %s without a secret', (url, shown) => {
  expect(parseConnectionUrl(url).shown).toBe(shown);
});

it.each(['mysql://me:hunter2@db/sales', 'postgresql://me:hunter2@db:port/sales'])(
  'refuses %s without repeating it',
  (url) => {
    expect(() => parseConnectionUrl(url)).toThrow(/^The connection is not valid(?!.*hunter2)/);
  },
);
