import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { checkHasRelease } from './release.js';

it('a clone without the released commit is told how to get it', () => {
  const repository = mkdtempSync(join(tmpdir(), 'ohmline-shallow-'));
  execFileSync('git', ['init', '--quiet', repository]);
  expect(() => checkHasRelease(repository)).toThrow(
    /lacks the released commit 2e3d331.*git fetch --unshallow/,
  );
  rmSync(repository, { recursive: true });
});
