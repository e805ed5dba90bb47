import { Inject, Injectable } from '@nestjs/common';
import { Metrics, SETTINGS } from '@ohmline/service-kit';
import { stat } from 'node:fs/promises';
import { Blobs } from '../blobs/blobs.service.js';
import type { StoreSettings } from '../settings.js';
import { Scratch } from './scratch.js';

interface Entry {
  path: Promise<string>;
  size: number;
  users: number;
}

export interface CachedFile {
  path: string;
  /** Call it once. */
  release: () => Promise<void>;
}

/** Segments as local files. They never change, so the cache is never stale. */
@Injectable()
export class SegmentCache {
  /** Least recently used first. */
  private readonly entries = new Map<string, Entry>();
  private size = 0;
  private readonly sizeGauge;
  private readonly reads;

  constructor(
    @Inject(SETTINGS) private readonly settings: StoreSettings,
    private readonly blobs: Blobs,
    private readonly scratch: Scratch,
    metrics: Metrics,
  ) {
    this.sizeGauge = metrics.gauge('ohmline_segment_cache_bytes', 'Segments on local disk.', []);
    this.reads = metrics.counter('ohmline_segment_reads_total', 'Segments that queries have read.', [
      'source',
    ]);
  }

  /** The file stays until it is released, even where that takes the cache over its size. */
  async acquire(bucket: string, blobId: string): Promise<CachedFile> {
    const entry = this.use(bucket, blobId);
    const release = (): Promise<void> => {
      entry.users -= 1;
      return this.evict().then(() => this.sizeGauge.set(this.size));
    };
    return { path: await entry.path, release };
  }

  private use(bucket: string, blobId: string): Entry {
    // The bucket is part of the key, so that a hit proves that the bucket may read the blob.
    const key = `${bucket}/${blobId}`;
    this.reads.inc({ source: this.entries.has(key) ? 'cache' : 'database' });
    const entry = this.entries.get(key) ?? this.fetch(key, bucket, blobId);
    this.entries.delete(key);
    this.entries.set(key, entry);
    entry.users += 1;
    return entry;
  }

  private fetch(key: string, bucket: string, blobId: string): Entry {
    const download = async (): Promise<string> => {
      try {
        const path = await this.scratch.spool(this.blobs.read(bucket, blobId));
        // A file takes at least a block of the disk, and an entry of this map.
        entry.size = Math.max((await stat(path)).size, 64 * 1024);
        this.size += entry.size;
        return path;
      } catch (error) {
        this.entries.delete(key);
        throw error;
      }
    };
    const entry: Entry = { path: download(), size: 0, users: 0 };
    return entry;
  }

  private async evict(): Promise<void> {
    for (const [key, entry] of this.entries) {
      if (this.size <= this.settings.cacheMegabytes * 2 ** 20) return;
      if (entry.users > 0) continue;
      this.entries.delete(key);
      this.size -= entry.size;
      await this.scratch.remove(await entry.path);
    }
  }
}
