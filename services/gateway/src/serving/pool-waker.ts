import { Injectable } from '@nestjs/common';
import { PoolService, quote, type WakeResponse } from '@ohmline/contracts';
import { Peers } from '@ohmline/service-kit';
import { LRUCache } from 'lru-cache';

const REPEAT_MS = 5000;

/** Tells runtime-svc now and then which labels predictions are for, so that their pools start and stay. */
@Injectable()
export class PoolWaker {
  private readonly calls = new LRUCache<string, Promise<Partial<WakeResponse>>>({
    max: 1000,
    ttl: REPEAT_MS,
  });

  constructor(private readonly peers: Peers) {}

  /** Never rejects. */
  wake(label: string, bucket: string): Promise<Partial<WakeResponse>> {
    const known = this.calls.get(label);
    if (known) return known;
    const call = this.peers.call(PoolService.method.wake, { label }, bucket).catch(() => ({}));
    this.calls.set(label, call);
    return call;
  }

  async whyUnserved(label: string, bucket: string): Promise<string> {
    const { pool, problem } = await this.wake(label, bucket);
    if (!pool)
      return `No worker has the label ${quote(label)}. Start one with "om worker --labels ${label}".`;
    return problem
      ? `The pool ${quote(pool)} gets no worker started. ${problem}`
      : `The pool ${quote(pool)} is starting a worker. Try again shortly.`;
  }
}
