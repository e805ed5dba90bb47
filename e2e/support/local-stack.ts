import { cleanEnvironment, OM, Program } from '@ohmline/harness';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Few tests run a notebook, and the others would pay for a kernel with each worker that they start. */
export const NO_SPARE_KERNEL = { OHMLINE_WARM_KERNELS: 'none' };

/** The home of the stack that most tests share. The global setup makes the folder that it lies in. */
export const sharedHome = () => join(process.env.SCRATCH_FOLDER, 'shared-home');

/** A stack that `om up` runs, in a home of its own. */
export class LocalStack {
  readonly env;

  constructor(
    settings = {},
    readonly home = mkdtempSync(join(tmpdir(), 'ohmline-test-')),
  ) {
    this.env = { ...cleanEnvironment(), OHMLINE_HOME: home, ...NO_SPARE_KERNEL, ...settings };
  }

  start(args, options = {}) {
    return new Program(process.execPath, [OM, ...args], { ...options, env: { ...this.env, ...options.env } });
  }

  om(...args) {
    return this.start(args).output();
  }

  async up(...args) {
    await this.om('up', '--detach', '--port', '0', ...args);
    return this;
  }

  async remove() {
    await this.om('down');
    rmSync(this.home, { recursive: true });
  }

  read(file) {
    return JSON.parse(readFileSync(join(this.home, file), 'utf8'));
  }

  get variables() {
    return this.read('env.json');
  }

  get endpoint() {
    return { url: this.variables.OHMLINE_URL, apiKey: this.variables.OHMLINE_API_KEY };
  }

  /** Starts one more worker, and waits until it takes tasks. */
  async worker(name, labels, ...args) {
    const worker = this.start(['worker', '--name', name, '--labels', labels, ...args]);
    await worker.prints(/taking tasks/);
    return worker;
  }
}
