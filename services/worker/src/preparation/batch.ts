import { type JsonObject, type JsonValue, toJson } from '@bufbuild/protobuf';
import { ValueSchema } from '@bufbuild/protobuf/wkt';
import { loadedJson, type StoredFile } from '@ohmline/client';
import { type FunctionCall, InvalidArgumentError } from '@ohmline/contracts';
import { present } from '@ohmline/service-kit';
import { clipped, failureOf, withinTimeout } from '../runners/failures.js';
import type { FunctionWork, RunnerAnswer, RunnerFailure, RunnerResult } from '../runners/protocol.js';
import { RunnerDiedError } from '../runners/runner.js';
import type { Context } from './preparation.js';

/** At most so much finished work is done again if the worker dies. */
const SAVE_INTERVAL_MS = 1000;
/** As many as a task of its own gets by default. */
const MAX_RUNNER_DEATHS = 3;

type Call = (work: FunctionWork, signal: AbortSignal) => Promise<RunnerAnswer>;
/** By the item's position. */
type Progress = Partial<Record<number, RunnerResult>>;

/**
 * Calls a function for several items in one task, which spares each a record. Otherwise an item is treated as a task
 * of its own: it has a clean room, the timeout and the retries, and an item that has succeeded is not repeated.
 */
export class Batch {
  private progress: Progress = {};
  private saved = { count: 0, at: performance.now() };
  private readonly work: FunctionWork;

  constructor(
    private readonly request: FunctionCall,
    { work }: { work: FunctionWork },
    private readonly context: Context,
  ) {
    this.work = work;
  }

  private get progressName(): string {
    return `${this.work.folder}/progress`;
  }

  async run(call: Call): Promise<RunnerAnswer> {
    const [items] = await Promise.all([this.items(), this.resume()]);
    const failure = await this.callEach(items, call).catch(async (error: unknown) => {
      await this.save().catch(() => undefined);
      throw error;
    });
    if (failure) return this.save().then(() => failure);
    const results = items.map((_, position) => present(this.progress[position]));
    return {
      type: 'result',
      value: results.map(({ value }) => value),
      warnings: [...new Set(results.flatMap(({ warnings = [] }) => warnings))],
      hasReferences: results.some(({ hasReferences }) => hasReferences),
    };
  }

  /** While the task has retries left it goes on after a failure, so that each item gets them all. */
  private async callEach(items: JsonValue[][], call: Call): Promise<RunnerFailure | undefined> {
    const isLastTry = this.context.assignment.retriesLeft === 0;
    let first: RunnerFailure | undefined;
    for (const [position, item] of items.entries()) {
      if (this.progress[position]) continue;
      const answer = await this.callOne(this.workFor(item, position), call);
      if (answer.type === 'result') this.progress[position] = answer;
      else if (answer.suspension || answer.isInterrupted) return answer;
      else if (!isLastTry) first ??= answer;
      else if (this.request.returnsFailures) this.progress[position] = this.asResult(answer);
      else return answer;
      const isLast = position === items.length - 1;
      if (!isLast && performance.now() - this.saved.at > SAVE_INTERVAL_MS) await this.save();
    }
    return first;
  }

  private async callOne(work: FunctionWork, call: Call): Promise<RunnerAnswer> {
    const { assignment, signal } = this.context;
    for (let deaths = 1; ; deaths++) {
      try {
        return await withinTimeout(assignment.timeoutSeconds, signal, (own) => call(work, own));
      } catch (error) {
        signal.throwIfAborted();
        if (!(error instanceof RunnerDiedError)) return failureOf(error);
        if (deaths < MAX_RUNNER_DEATHS) continue;
        const { failure } = failureOf(error);
        // Under its own name, the death would count against the task, which would then try the item again.
        return { type: 'failure', failure: { ...failure, type: 'RunnerLost' } };
      }
    }
  }

  /** Each item has its own checkpoints and its own children. */
  private workFor(item: JsonValue[], position: number): FunctionWork {
    const { args, folder, workflow } = this.work;
    return {
      ...this.work,
      args: [...item, ...args],
      folder: `${folder}/item-${position}`,
      workflow: workflow && { ...workflow, scope: String(position) },
    };
  }

  private asResult({ failure }: RunnerFailure): RunnerResult {
    const summary = `call ${this.work.export || (this.request.name.split('/').at(-2) ?? this.request.name)}`;
    const fields: JsonObject = { taskId: this.context.taskId, summary, ...clipped(failure) };
    return { type: 'result', value: { $failure: fields }, hasReferences: true };
  }

  private async items(): Promise<JsonValue[][]> {
    const { items: given, itemCount } = this.request;
    const items = await loadedJson(toJson(ValueSchema, present(given)), this.context.om.connection);
    if (Array.isArray(items) && items.length === itemCount && items.every((item) => Array.isArray(item)))
      return items;
    throw new InvalidArgumentError(
      `The batch's items are not ${itemCount} lists. Give each item as a list of arguments.`,
    );
  }

  private async resume(): Promise<void> {
    const { om, assignment } = this.context;
    const file =
      (assignment.attempt?.number ?? 0) > 1 && (await om.datasets.get<StoredFile>(this.progressName));
    if (file) this.progress = JSON.parse((await file.bytes()).toString()) as Progress;
    this.saved.count = Object.keys(this.progress).length;
  }

  private async save(): Promise<void> {
    const count = Object.keys(this.progress).length;
    if (count > this.saved.count && this.work.workflow)
      await this.context.om.datasets.put(Buffer.from(JSON.stringify(this.progress)), this.progressName);
    this.saved = { count, at: performance.now() };
  }
}
