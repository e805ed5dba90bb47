import { create } from '@bufbuild/protobuf';
import { timestampFromDate } from '@bufbuild/protobuf/wkt';
import { Inject, Injectable } from '@nestjs/common';
import { type HeartbeatRequest, type Worker, WorkerSchema } from '@ohmline/contracts';
import { checkLabel } from '@ohmline/metadata';
import { SETTINGS } from '@ohmline/service-kit';
import { LRUCache } from 'lru-cache';
import { TaskQueue } from '../broker/task-queue.js';
import type { RuntimeSettings } from '../settings.js';
import { WorkerRepository } from './worker.repository.js';

/** How long a label that was seen is taken to be served, which spares submissions a query. */
const LABEL_MEMORY_MS = 1000;

@Injectable()
export class Workers {
  private readonly labelsByBucket = new LRUCache<string, string[]>({ max: 1000, ttl: LABEL_MEMORY_MS });

  constructor(
    @Inject(SETTINGS) private readonly settings: RuntimeSettings,
    private readonly workers: WorkerRepository,
    private readonly queue: TaskQueue,
  ) {}

  async announce({ worker, labels, slots, running }: HeartbeatRequest, buckets: string[]): Promise<void> {
    await Promise.all(labels.map((label) => this.queue.ensureConsumer(checkLabel(label))));
    await this.workers.save({
      _id: worker,
      labels,
      buckets,
      slots,
      busySlots: Math.min(running.length, slots),
      seen: new Date(),
    });
  }

  async leave(worker: string): Promise<void> {
    await this.workers.remove(worker);
    this.labelsByBucket.clear();
  }

  async list(): Promise<Worker[]> {
    const live = await this.workers.seenSince(this.liveSince());
    return live.map(({ _id: name, labels, slots, busySlots, seen }) =>
      create(WorkerSchema, { name, labels, slots, busySlots, seen: timestampFromDate(seen) }),
    );
  }

  labels(bucket?: string): Promise<string[]> {
    return this.workers.labelsSeenSince(this.liveSince(), bucket);
  }

  /** Whether a worker has the label, and may run the bucket's tasks. */
  async offer(label: string, bucket: string): Promise<boolean> {
    if (this.labelsByBucket.get(bucket)?.includes(label)) return true;
    const labels = await this.labels(bucket);
    this.labelsByBucket.set(bucket, labels);
    return labels.includes(label);
  }

  private liveSince(): Date {
    return new Date(Date.now() - this.settings.leaseSeconds * 1000);
  }
}
