import { Database } from './database.js';

it("the URL's options weaken neither reads nor writes", () => {
  const url =
    'mongodb://127.0.0.1/ohmline?readPreference=secondary&readConcernLevel=available&w=1&journal=false';

  const { readPreference, readConcern, writeConcern } = new Database(url, 'test').db;

  expect([readPreference.mode, readConcern.level, writeConcern.w, writeConcern.journal]).toEqual([
    'primary',
    'local',
    'majority',
    true,
  ]);
});
