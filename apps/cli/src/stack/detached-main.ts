import { describeError } from '../terminal.js';
import type { StartReport } from './detach.js';
import { runStack, type StackOptions } from './supervisor.js';

/** Resolves also when nobody listens any more. */
function report(message: StartReport): Promise<unknown> {
  return new Promise((resolve) => process.send?.(message, resolve));
}

try {
  await runStack(JSON.parse(process.argv[2] ?? '{}') as StackOptions, {
    progress: (progress) => void report({ progress }),
    ready: (url) => void report({ url }),
  });
  process.exit(0);
} catch (error) {
  console.error(error);
  await report({ error: await describeError(error) });
  process.exit(1);
}
