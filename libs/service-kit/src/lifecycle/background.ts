import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import { Log } from '../observability/log.js';
import { Health } from './health.js';
import { pause } from './waiting.js';

/** Runs work that no request waits for. A failure is logged, and shutdown waits for what is under way. */
@Injectable()
export class Background implements OnModuleDestroy {
  private readonly running = new Set<Promise<void>>();

  constructor(
    private readonly health: Health,
    private readonly log: Log,
  ) {}

  run(name: string, work: () => Promise<unknown>): void {
    void this.complete(name, work);
  }

  /** The same, for a caller that waits until the work has ended. It never rejects. */
  complete(name: string, work: () => Promise<unknown>): Promise<void> {
    const done: Promise<void> = this.attempt(name, work).finally(() => this.running.delete(done));
    this.running.add(done);
    return done;
  }

  /** Rounds never overlap: the interval runs from the end of one to the start of the next. */
  repeat(name: string, intervalMs: number, runOnce: () => unknown): void {
    const { stopping } = this.health;
    this.run(name, async () => {
      for (await pause(intervalMs, stopping); !stopping.aborted; await pause(intervalMs, stopping)) {
        await this.attempt(name, runOnce);
      }
    });
  }

  async onModuleDestroy(): Promise<void> {
    await Promise.all(this.running);
  }

  private async attempt(name: string, work: () => unknown): Promise<void> {
    try {
      await work();
    } catch (error) {
      this.log.warn({ err: error }, `${name} failed`);
    }
  }
}
