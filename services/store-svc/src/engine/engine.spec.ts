import 'reflect-metadata';
import { writeFileSync } from 'node:fs';
import { Engine } from './engine.js';
import { Scratch } from './scratch.js';

it('reaches no file outside its folder, and cannot be told to', async () => {
  const settings = { queryMemoryMegabytes: 64, querySeconds: 60 };
  const scratch = new Scratch(settings);
  const outside = new Scratch(settings);
  const engine = new Engine(settings, scratch);
  await engine.onModuleInit();
  const run = (sql, ...values) =>
    engine.run('query', new AbortController().signal, (connection) => connection.runAndReadAll(sql, values));
  const own = scratch.newPath();
  const foreign = outside.newPath();
  for (const path of [own, foreign]) writeFileSync(path, 'text');
  try {
    expect((await run('SELECT content FROM read_text($1)', own)).getRows()).toEqual([['text']]);
    await expect(run('SELECT content FROM read_text($1)', foreign)).rejects.toThrow('Permission Error');
    await expect(run('SET enable_external_access = true')).rejects.toThrow('locked');
    await expect(run('SELECT len(list(range)) FROM range(30000000)')).rejects.toThrow(
      'raise OHMLINE_QUERY_MEMORY_MEGABYTES',
    );
  } finally {
    engine.onApplicationShutdown();
    await Promise.all([scratch.onApplicationShutdown(), outside.onApplicationShutdown()]);
  }
});
