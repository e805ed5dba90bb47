import { type DuckDBConnection, DuckDBInstance } from '@duckdb/node-api';
import { Inject, Injectable, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import { LimitError, messageOf, TimeoutError } from '@ohmline/contracts';
import { SETTINGS } from '@ohmline/service-kit';
import { Semaphore } from 'async-mutex';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import type { StoreSettings } from '../settings.js';
import { Scratch } from './scratch.js';

const INTERRUPT_INTERVAL_MS = 50;

/** DuckDB, confined to the scratch folder. */
@Injectable()
export class Engine implements OnModuleInit, OnApplicationShutdown {
  private instance!: DuckDBInstance;
  // Each statement occupies one of Node's four pool threads. Puts have a lane apart from queries.
  private readonly lanes = { check: new Semaphore(1), query: new Semaphore(2) };

  constructor(
    @Inject(SETTINGS) private readonly settings: StoreSettings,
    private readonly scratch: Scratch,
  ) {}

  async onModuleInit(): Promise<void> {
    this.instance = await DuckDBInstance.create(':memory:', {
      memory_limit: `${this.settings.queryMemoryMegabytes}MiB`,
      // Each thread needs memory of its own that cannot be spilled.
      threads: String(
        Math.max(1, Math.min(availableParallelism(), Math.floor(this.settings.queryMemoryMegabytes / 128))),
      ),
      temp_directory: join(this.scratch.folder, 'spill'),
      ...(this.settings.spillMegabytes && { max_temp_directory_size: `${this.settings.spillMegabytes}MiB` }),
      autoinstall_known_extensions: 'false',
      autoload_known_extensions: 'false',
    });
    const connection = await this.instance.connect();
    await connection.run('SET allowed_directories = [$1]', [this.scratch.folder]);
    await connection.run(`SET GLOBAL TimeZone = 'UTC'; SET GLOBAL enable_external_file_cache = false`);
    await connection.run('SET enable_external_access = false; SET lock_configuration = true');
    connection.closeSync();
  }

  /** Lends a connection. Its statement is interrupted at the time limit, or when `signal` aborts. */
  async run<Result>(
    lane: keyof Engine['lanes'],
    signal: AbortSignal,
    work: (connection: DuckDBConnection) => Promise<Result>,
  ): Promise<Result> {
    return this.lanes[lane].runExclusive(async () => {
      signal.throwIfAborted();
      const connection = await this.instance.connect();
      const deadline = Date.now() + this.settings.querySeconds * 1000;
      // An interrupt that falls between two statements is lost, so it is repeated.
      const watchdog = setInterval(() => {
        if (signal.aborted || Date.now() > deadline) connection.interrupt();
      }, INTERRUPT_INTERVAL_MS);
      try {
        return await work(connection);
      } catch (error) {
        throw this.explain(error, deadline);
      } finally {
        clearInterval(watchdog);
        connection.closeSync();
      }
    });
  }

  onApplicationShutdown(): void {
    this.instance.closeSync();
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
