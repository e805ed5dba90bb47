import { type DuckDBConnection, DuckDBInstance } from '@duckdb/node-api';
import { Inject, Injectable, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import { LimitError, messageOf, TimeoutError } from '@ohmline/contracts';
import { literal } from '@ohmline/frames';
import { Metrics, SETTINGS } from '@ohmline/service-kit';
import { LRUCache } from 'lru-cache';
import { availableParallelism } from 'node:os';
import type { StoreSettings } from '../settings.js';
import { Lane } from './lane.js';
import { Scratch } from './scratch.js';

const INTERRUPT_INTERVAL_MS = 50;
/** Each statement occupies one of Node's four pool threads, so there are four slots in all. */
const SLOTS = { check: 1, small: 1, large: 2 };
/** A query that reads little is tried in the lane for small ones. If it needs more than this, it starts again as a large one. */
const SMALL = { inputBytes: 16 * 2 ** 20, megabytes: 64, seconds: 1 };
/** Each thread needs memory of its own that cannot be spilled. */
const MEGABYTES_PER_THREAD = 128;

/** For so long after a bucket's query, other buckets' large ones leave a core free. */
const ACTIVE_MS = 3000;

type LaneName = keyof typeof SLOTS;

export interface Caller {
  bucket: string;
  signal: AbortSignal;
}

/** For SQL that a user wrote. It gets an engine of its own, which can open nothing else. */
export interface Confinement {
  files: string[];
  folder?: string;
  zone?: string;
  /** Statements that run first. */
  setup: string[];
}

export interface Job extends Caller {
  /** About how much it reads. The check of an upload has a lane of its own, so that puts never wait for queries. */
  size: number | 'check';
  /** Its rows are so narrow that several threads, each with 2,048 of them, fit into its memory. */
  isParallel?: boolean;
  confinement?: Confinement;
}

/** @param signal Aborts when the caller leaves, or the time is up. */
export type Work<Result> = (connection: DuckDBConnection, signal: AbortSignal) => Promise<Result>;

/** DuckDB, confined to the scratch folder. No two jobs share an instance at one time, so each has its memory to itself. */
@Injectable()
export class Engine implements OnModuleInit, OnApplicationShutdown {
  private readonly lanes = {
    check: new Lane(SLOTS.check),
    small: new Lane(SLOTS.small),
    large: new Lane(SLOTS.large, (bucket) => this.coresFor(bucket) >= SLOTS.large),
  };
  private readonly activeBuckets = new LRUCache<string, true>({ max: 2, ttl: ACTIVE_MS });
  /** Starting an instance takes longer than a small job does, so these lanes keep theirs. */
  private readonly kept = new Map<LaneName, DuckDBInstance>();
  private readonly waits;
  private readonly waiting;

  constructor(
    @Inject(SETTINGS) private readonly settings: StoreSettings,
    private readonly scratch: Scratch,
    metrics: Metrics,
  ) {
    this.waits = metrics.histogram('ohmline_query_wait_seconds', 'How long queries waited for their turn.', [
      'lane',
    ]);
    this.waiting = metrics.gauge('ohmline_queries_waiting', 'Queries that wait for their turn.', ['lane']);
  }

  async onModuleInit(): Promise<void> {
    for (const lane of ['check', 'small'] as const) this.kept.set(lane, await this.start(lane, {}, ''));
  }

  /** Lends a connection. `work` may be called a second time, after an interrupt. */
  async run<Result>(job: Job, work: Work<Result>): Promise<Result> {
    this.activeBuckets.set(job.bucket, true);
    if (job.size === 'check') return this.inLane('check', job, work);
    if (job.size > SMALL.inputBytes) return this.inLane('large', job, work);
    return this.inLane('small', job, work).catch((error: unknown) => {
      if (error instanceof TimeoutError || error instanceof LimitError)
        return this.inLane('large', job, work);
      throw error;
    });
  }

  onApplicationShutdown(): void {
    for (const instance of this.kept.values()) instance.closeSync();
  }

  /** A small query wakes many times, and on a machine whose cores are all busy it waits each time. */
  private coresFor(bucket: string | undefined): number {
    const hasNeighbour = [...this.activeBuckets.keys()].some((each) => each !== bucket);
    return hasNeighbour ? availableParallelism() - 1 : Math.max(availableParallelism(), SLOTS.large);
  }

  private async inLane<Result>(name: LaneName, job: Job, work: Work<Result>): Promise<Result> {
    const lane = this.lanes[name];
    const endWait = this.waits.startTimer({ lane: name });
    const count = (): void => this.waiting.set({ lane: name }, lane.waiting);
    const done = lane.run(job.bucket, job.signal, async () => {
      endWait();
      count();
      const kept = job.confinement ? undefined : this.kept.get(name);
      if (kept) return this.timed(kept, name, job, work);
      const spill = name === 'large' ? this.scratch.newPath() : '';
      const own = await this.start(name, job, spill);
      return this.timed(own, name, job, work).finally(async () => {
        own.closeSync();
        if (spill) await this.scratch.remove(spill);
      });
    });
    count();
    return done.finally(count);
  }

  private async timed<Result>(
    instance: DuckDBInstance,
    lane: LaneName,
    job: Job,
    work: Work<Result>,
  ): Promise<Result> {
    const { querySeconds } = this.settings;
    const deadline = Date.now() + 1000 * Math.min(querySeconds, lane === 'small' ? SMALL.seconds : Infinity);
    const connection = await instance.connect();
    const stop = new AbortController();
    // An interrupt that falls between two statements is lost, so it is repeated.
    const watchdog = setInterval(() => {
      if (job.signal.aborted || Date.now() > deadline) stop.abort();
      if (stop.signal.aborted) connection.interrupt();
    }, INTERRUPT_INTERVAL_MS);
    try {
      // A filter would otherwise gather 2,048 rows, however large they are.
      if (!job.isParallel) await connection.run('SET enable_caching_operators = false');
      for (const statement of job.confinement?.setup ?? []) await connection.run(statement);
      return await work(connection, stop.signal);
    } catch (error) {
      throw this.explain(error, deadline);
    } finally {
      clearInterval(watchdog);
      connection.closeSync();
    }
  }

  /** @param spill A folder, or empty for an instance that may not spill. */
  private async start(
    lane: LaneName,
    { bucket, isParallel, confinement }: Partial<Job>,
    spill: string,
  ): Promise<DuckDBInstance> {
    const { queryMemoryMegabytes, spillMegabytes } = this.settings;
    const megabytes = Math.min(queryMemoryMegabytes, lane === 'small' ? SMALL.megabytes : Infinity);
    // With one thread, a user's query gives its rows in the same order each time.
    const threads = isParallel && !confinement ? Math.floor(megabytes / MEGABYTES_PER_THREAD) : 1;
    const instance = await DuckDBInstance.create(':memory:', {
      memory_limit: `${megabytes}MiB`,
      threads: String(Math.max(1, Math.min(availableParallelism(), this.coresFor(bucket), threads))),
      temp_directory: spill,
      ...(spillMegabytes && { max_temp_directory_size: `${Math.ceil(spillMegabytes / SLOTS.large)}MiB` }),
      autoinstall_known_extensions: 'false',
      autoload_known_extensions: 'false',
    });
    const list = (paths: readonly (string | undefined)[]): string =>
      `[${paths.flatMap((path) => (path ? literal(path) : [])).join(', ')}]`;
    const connection = await instance.connect();
    await connection.run(
      [
        `SET allowed_directories = ${list([confinement ? confinement.folder : this.scratch.folder])}`,
        `SET allowed_paths = ${list(confinement?.files ?? [])}`,
        `SET GLOBAL TimeZone = ${literal(confinement?.zone ?? 'UTC')}`,
        'SET GLOBAL enable_external_file_cache = false',
        `SET allowed_configs = ['enable_caching_operators', 'partitioned_write_flush_threshold', 'disabled_optimizers']`,
        'SET enable_external_access = false',
        'SET lock_configuration = true',
      ].join('; '),
    );
    connection.closeSync();
    return instance;
  }

  private explain(cause: unknown, deadline: number): unknown {
    const { querySeconds, queryMemoryMegabytes } = this.settings;
    if (Date.now() > deadline) {
      const remedy = 'Narrow it, or raise OHMLINE_QUERY_SECONDS.';
      return new TimeoutError(`The query ran for over ${querySeconds} s. ${remedy}`, { cause });
    }
    // The driver gives no error type but in the message's first words.
    if (messageOf(cause).startsWith('Out of Memory Error')) {
      const remedy = 'Narrow it, or raise OHMLINE_QUERY_MEMORY_MEGABYTES.';
      return new LimitError(`The query needs over ${queryMemoryMegabytes} MB of memory. ${remedy}`, {
        cause,
      });
    }
    return cause;
  }
}
