import { Injectable, type OnModuleInit } from '@nestjs/common';
import { MODELS_CHANGED, PinService, type PinVersionResponse, SCRIPTS_CHANGED } from '@ohmline/contracts';
import { Bus, Peers, ServerSpan, withDeadline } from '@ohmline/service-kit';
import { LRUCache } from 'lru-cache';
import type { StoredName } from '../tasks/kinds/kind.js';
import type { Candidate } from './backlog.js';

/** A pin only spares the worker a request, so a claim does not wait long for one. */
const PATIENCE_MS = 250;
/** How long a look-up is trusted if no change is announced. It bounds the harm of an announcement that NATS has lost. */
const TRUST_MS = 1000;
const MAX_NAMES = 500;

interface Lookup {
  /** By `performance.now()`. */
  startedAt: number;
  found: Promise<PinVersionResponse | undefined>;
}

/** Finds the versions that names stand for. Tasks that start at about the same time share one request to the store. */
@Injectable()
export class Pins implements OnModuleInit {
  private readonly lookups = new LRUCache<string, Lookup>({ max: MAX_NAMES });

  constructor(
    private readonly peers: Peers,
    private readonly bus: Bus,
  ) {}

  onModuleInit(): void {
    for (const subject of [MODELS_CHANGED, SCRIPTS_CHANGED])
      this.bus.connection.subscribe(subject, {
        callback: (error, message) => {
          if (!error) this.forget(message.string());
        },
      });
  }

  /** @returns Undefined if the store does not say. The worker's own look-up then explains whatever is wrong. */
  async find(name: StoredName, { task, knownSince }: Candidate): Lookup['found'] {
    // An announcement comes on another connection than the task, and may have arrived in the same moment.
    await new Promise(setImmediate);
    const key = `${task.bucket}/${name.prefix}${name.name}`;
    const earlier = this.lookups.get(key);
    // What a step's predecessor has stored must be seen whether or not an announcement arrives.
    const oldestUsable = task.predecessor ? knownSince : performance.now() - TRUST_MS;
    if (earlier && earlier.startedAt >= oldestUsable) return earlier.found;
    const span = new ServerSpan('pin', task.trace);
    const asking = span.run(() => this.peers.call(PinService.method.pinVersion, name, task.bucket));
    const found = withDeadline(
      asking.catch(() => undefined),
      PATIENCE_MS,
    ).finally(() => span.end());
    this.lookups.set(key, { startedAt: performance.now(), found });
    return found;
  }

  private forget(bucket: string): void {
    for (const key of [...this.lookups.keys()].filter((each) => each.startsWith(`${bucket}/`)))
      this.lookups.delete(key);
  }
}
