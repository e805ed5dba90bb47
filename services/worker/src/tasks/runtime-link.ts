import type { DescMessage, DescMethodUnary, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import { Inject, Injectable } from '@nestjs/common';
import {
  type AppendLogRequestSchema,
  type Attempt,
  type ClaimResponse,
  type EndingSchema,
  type HeartbeatResponse,
  messageOf,
  TimeoutError,
  UnavailableError,
  WORKER_PROTOCOL,
  WorkerService,
} from '@ohmline/contracts';
import { Bus, type Identity, Log, pause, SETTINGS } from '@ohmline/service-kit';
import { randomBytes } from 'node:crypto';
import type { WorkerSettings } from '../settings.js';

const RETRY_DELAY_MS = 300;
const GATHER_MS = 50;
const { heartbeat, claim, appendLog, finish, leave } = WorkerService.method;

export type Outcome = NonNullable<MessageInitShape<typeof EndingSchema>['outcome']>;
type Ending = { attempt: Attempt; outcome: Outcome };

/** The worker's calls to runtime-svc. Each is repeated through an outage, until `giveUp` aborts. */
@Injectable()
export class RuntimeLink {
  private readonly identity: Identity;
  private readonly gathered: Ending[] = [];
  private gathering?: Promise<boolean>;

  constructor(
    @Inject(SETTINGS) private readonly settings: WorkerSettings,
    private readonly bus: Bus,
    private readonly log: Log,
  ) {
    this.identity = { credential: settings.workerKey, workerProtocol: WORKER_PROTOCOL };
  }

  heartbeat(running: Attempt[], giveUp?: AbortSignal): Promise<HeartbeatResponse> {
    const { workerName: worker, labels, slots } = this.settings;
    return this.call(heartbeat, { worker, labels, slots, running }, giveUp);
  }

  claim(taskIds: string[], giveUp: AbortSignal): Promise<ClaimResponse> {
    return this.call(
      claim,
      { taskIds, worker: this.settings.workerName, secret: randomBytes(24).toString('hex') },
      giveUp,
    );
  }

  async appendLog(
    request: MessageInitShape<typeof AppendLogRequestSchema>,
    giveUp: AbortSignal,
  ): Promise<void> {
    await this.call(appendLog, request, giveUp);
  }

  /** @param hasCompany More will end in a moment, so they are tried together first. */
  async finish(ending: Ending, giveUp: AbortSignal, hasCompany: boolean): Promise<void> {
    if (!(hasCompany && (await this.finishTogether(ending))))
      await this.call(finish, { endings: [ending] }, giveUp);
  }

  private finishTogether(ending: Ending): Promise<boolean> {
    this.gathered.push(ending);
    return (this.gathering ??= pause(GATHER_MS).then(async () => {
      this.gathering = undefined;
      return this.bus.call(finish, { endings: this.gathered.splice(0) }, this.identity).then(
        () => true,
        () => false,
      );
    }));
  }

  async leave(): Promise<void> {
    await this.call(leave, { worker: this.settings.workerName }, AbortSignal.abort());
  }

  private async call<Input extends DescMessage, Output extends DescMessage>(
    method: DescMethodUnary<Input, Output>,
    request: MessageInitShape<Input>,
    giveUp?: AbortSignal,
  ): Promise<MessageShape<Output>> {
    for (let tries = 0; ; tries++) {
      try {
        return await this.bus.call(method, request, this.identity);
      } catch (error) {
        if (giveUp?.aborted || !(error instanceof UnavailableError || error instanceof TimeoutError))
          throw error;
        if (tries % 100 === 0) this.log.warn({ reason: messageOf(error) }, 'waiting for runtime-svc');
        await pause(RETRY_DELAY_MS, giveUp);
      }
    }
  }
}
