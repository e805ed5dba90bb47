import { MongoClient } from 'mongodb';
import { natsOptions } from './bus/connection-options.js';
import { withEncodedPassword } from './passwords.js';

describe.each([
  ['plain', 'plain'],
  ['p@ss/word', 'p@ss/word'],
  ['p%40ss%2Fword', 'p@ss/word'],
  ['a,b:c?d#e[f] 100%', 'a,b:c?d#e[f] 100%'],
  ['wörd+$(X)@', 'wörd+$(X)@'],
])('the password %j', (given, password) => {
  it.each(['db/ohmline?authSource=admin', 'a:1,b:2/?appName=me@work', '[::1]:27017'])(
    'reaches MongoDB at %s',
    (rest) => {
      const { credentials } = new MongoClient(withEncodedPassword(`mongodb://me:${given}@${rest}`)).options;
      expect(credentials).toMatchObject({ username: 'me', password });
    },
  );

  it('reaches NATS', () => {
    expect(natsOptions(`tls://me:${given}@[::1]:1, tls://me:other@b:2`, 'test', '_INBOX')).toMatchObject({
      servers: ['[::1]:1', 'b:2'],
      user: 'me',
      pass: password,
      tls: { host: '::1' },
    });
  });
});

it.each(['mongodb://a:1/db?appName=me@work', 'mongodb://a:1,b:2', 'nats://token@a:1'])(
  'a URL without a password stays as it is: %s',
  (url) => expect(withEncodedPassword(url)).toBe(url),
);
