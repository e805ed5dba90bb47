import { timestampDate, timestampFromDate } from '@bufbuild/protobuf/wkt';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import {
  type AppendLogRequest,
  InvalidArgumentError,
  MAX_WAIT_MS,
  type ReadLogRequest,
  type ReadLogResponseSchema,
} from '@ohmline/contracts';
import { Database, Health, isDuplicateKey, pause, type Reply } from '@ohmline/service-kit';
import { type Collection, type Filter, Timestamp } from 'mongodb';
import { TaskRepository } from '../tasks/task.repository.js';

const POLL_MS = 200;
const CHUNKS_PER_READ = 10;

interface LogChunk {
  _id: string;
  /** Written empty, which makes MongoDB fill in its own clock, the same for all replicas. */
  at: Timestamp;
  bucket: string;
  taskId: string;
  /** The task and its pipelines. */
  within: string[];
  lines: { time: Date; source: string; text: string }[];
}

@Injectable()
export class TaskLogs implements OnModuleInit {
  private readonly chunks: Collection<LogChunk>;

  constructor(
    database: Database,
    private readonly tasks: TaskRepository,
    private readonly health: Health,
  ) {
    this.chunks = database.collection('runtime.logs');
  }

  async onModuleInit(): Promise<void> {
    await this.chunks.createIndexes([{ key: { bucket: 1, at: 1 } }, { key: { within: 1, at: 1 } }]);
  }

  async append({ attempt, bucket, sequence, lines }: AppendLogRequest): Promise<void> {
    const taskId = attempt?.taskId ?? '';
    const within = taskId.split('.').map((_, depth, parts) => parts.slice(0, depth + 1).join('.'));
    const stored = lines.map(({ time, source, text }) => ({
      time: time ? timestampDate(time) : new Date(),
      source,
      text,
    }));
    await this.chunks
      .insertOne({
        _id: `${taskId}/${attempt?.number}/${sequence}`,
        at: new Timestamp(0n),
        bucket,
        taskId,
        within,
        lines: stored,
      })
      .catch((error: unknown) => {
        if (!isDuplicateKey(error)) throw error;
      });
  }

  async read(
    { taskId, position, waitMs }: ReadLogRequest,
    bucket: string,
  ): Reply<typeof ReadLogResponseSchema> {
    if (!/^\d{0,19}$/.test(position))
      throw new InvalidArgumentError('The position is not valid. Pass the one that the last answer gave.');
    const deadline = Date.now() + Math.min(waitMs, MAX_WAIT_MS);
    const filter: Filter<LogChunk> = {
      bucket,
      ...(taskId && { within: taskId }),
      at: { $gt: new Timestamp(BigInt(position)) },
    };
    const isTail = !taskId && !position;
    for (;;) {
      // A worker sends its lines before its outcome, so those of a task that has ended are all there.
      const hasEnded = Boolean(taskId && (await this.tasks.require(taskId, bucket)).ended);
      const found = await this.chunks
        .find(filter, { sort: { at: isTail ? -1 : 1 }, limit: CHUNKS_PER_READ })
        .toArray();
      const chunks = isTail ? found.reverse() : found;
      if (chunks.length > 0 || hasEnded || Date.now() >= deadline || this.health.stopping.aborted) {
        const lines = chunks.flatMap((chunk) =>
          chunk.lines.map((line) => ({ ...line, taskId: chunk.taskId, time: timestampFromDate(line.time) })),
        );
        return {
          lines,
          position: String(chunks.at(-1)?.at.toBigInt() ?? BigInt(position)),
          complete: hasEnded && chunks.length < CHUNKS_PER_READ,
        };
      }
      await pause(POLL_MS);
    }
  }

  async remove(taskIds: string[]): Promise<void> {
    await this.chunks.deleteMany({ within: { $in: taskIds } });
  }
}
