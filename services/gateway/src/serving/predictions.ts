import type { JsonObject } from '@bufbuild/protobuf';
import { Injectable } from '@nestjs/common';
import {
  errorFromCode,
  type InlineInput,
  InvalidArgumentError,
  type Metadata,
  MODEL_VERSION_HEADER,
  NotFoundError,
  OhmlineError,
  type OnlineReply,
  type OnlineResult,
  PREDICTION_ID_HEADER,
  quote,
  quoteAll,
} from '@ohmline/contracts';
import { checkLabel, DEFAULT_LABEL } from '@ohmline/metadata';
import { type Call, Metrics, secondsSince } from '@ohmline/service-kit';
import { randomUUID } from 'node:crypto';
import { OnlineWorkers, type Question } from './online-workers.js';
import { RolloutTallies } from './rollout-tallies.js';
import { type Rollout, type Route, type Served, ServedModels } from './served-models.js';
import { isInShare } from './sides.js';

export const ONLINE_ACTIONS = ['predict', 'predict_proba', 'decision_function', 'transform'];

interface Asked {
  name: string;
  /** One version answers them all. */
  actions: string[];
  /** A function is given the version that answers. */
  x?: InlineInput | ((metadata: Metadata) => InlineInput);
  kwargs?: JsonObject;
  label?: string;
  routingKey?: string;
}

export interface Prediction {
  /** One for each action. */
  results: [OnlineResult, ...OnlineResult[]];
  version: string;
  id: string;
}

/** A call on its way. `served` and `id` may still change. */
interface Errand {
  route: Route;
  served: Served;
  id: string;
  routingKey: string | undefined;
  labelFor: (served: Served) => string;
  questionFor: (served: Served, action: string) => Question;
}

/** The online path: it chooses a call's version, and asks a worker that holds it warm. */
@Injectable()
export class Predictions {
  private readonly durations;

  constructor(
    private readonly models: ServedModels,
    private readonly workers: OnlineWorkers,
    private readonly tallies: RolloutTallies,
    metrics: Metrics,
  ) {
    this.durations = metrics.histogram(
      'ohmline_prediction_duration_seconds',
      'Time taken by an online prediction.',
      ['code'],
    );
  }

  /** Undefined if there is no such model. */
  async find(bucket: string, name: string): Promise<Metadata | undefined> {
    try {
      return (await this.models.get(bucket, name)).present.metadata;
    } catch (error) {
      if (error instanceof NotFoundError) return undefined;
      throw error;
    }
  }

  /** The response names the version and the id, also if the model has failed. */
  async predict(asked: Asked, call: Call): Promise<Prediction> {
    const start = performance.now();
    let errand: Errand | undefined;
    let code = 'ok';
    try {
      checkActions(asked.actions);
      errand = errandOf(asked, await this.models.get(call.bucket, asked.name), call);
      const results = await this.answer(errand, asked.actions);
      return { results, version: errand.served.metadata.version, id: errand.id };
    } catch (error) {
      code = error instanceof OhmlineError ? error.code : 'internal';
      throw error;
    } finally {
      this.durations.observe({ code }, secondsSince(start));
      if (errand) call.setHeader?.(MODEL_VERSION_HEADER, errand.served.metadata.version);
      if (errand) call.setHeader?.(PREDICTION_ID_HEADER, errand.id);
    }
  }

  private async answer(errand: Errand, [first = '', ...others]: string[]): Promise<Prediction['results']> {
    const { rollout } = errand.route;
    const isShared =
      rollout && isInShare(rollout.percent, rollout.candidate.metadata.version, errand.routingKey);
    const canary = isShared && !rollout.shadow ? await this.askCandidate(errand, rollout, first) : undefined;
    try {
      const results: Prediction['results'] = [resultOf(canary ?? (await this.ask(errand, first)), errand)];
      for (const action of others) results.push(resultOf(await this.ask(errand, action), errand));
      return results;
    } finally {
      // The copy leaves once the caller has its answer.
      if (isShared && rollout.shadow)
        setImmediate(() => void this.askShadow(errand, rollout, [first, ...others]));
    }
  }

  /**
   * A candidate takes calls only where it is loaded. After a restart of the workers, a caller with a key waits for that
   * load, so as to keep its side. @returns Undefined if the present version must answer.
   */
  private async askCandidate(
    errand: Errand,
    rollout: Rollout,
    action: string,
  ): Promise<OnlineReply | undefined> {
    const served = (errand.served = rollout.candidate);
    const label = errand.labelFor(served);
    const ask = (): Promise<OnlineReply | undefined> =>
      this.counted(rollout, served, () =>
        this.workers.askHolder(served, label, errand.questionFor(served, action)),
      );
    let reply = await ask();
    if (!reply) {
      const loading = this.workers.loadOnAny(served, label).then(({ workers, failure, isTransient }) => {
        if (failure && !isTransient) this.tallies.noteLoadFailure(rollout, failure);
        return workers > 0;
      });
      if (errand.routingKey && (await loading)) reply = await ask();
    }
    if (!reply) errand.served = errand.route.present;
    return reply;
  }

  private async askShadow(errand: Errand, rollout: Rollout, actions: string[]): Promise<void> {
    const { candidate } = rollout;
    const copyOf = (action: string): Promise<OnlineReply> =>
      this.workers.ask(candidate, errand.labelFor(candidate), {
        ...errand.questionFor(candidate, action),
        shadowing: 'copy',
      });
    await Promise.allSettled(actions.map((action) => this.counted(rollout, candidate, () => copyOf(action))));
  }

  private ask(
    { route: { rollout }, served, labelFor, questionFor }: Errand,
    action: string,
  ): Promise<OnlineReply> {
    const ask = (): Promise<OnlineReply> =>
      this.workers.ask(served, labelFor(served), questionFor(served, action));
    return rollout ? this.counted(rollout, served, ask) : ask();
  }

  private async counted<Reply extends OnlineReply | undefined>(
    rollout: Rollout,
    served: Served,
    ask: () => Promise<Reply>,
  ): Promise<Reply> {
    const start = performance.now();
    try {
      const reply = await ask();
      if (reply) this.tallies.count(rollout, served, performance.now() - start, 'error' in reply);
      return reply;
    } catch (error) {
      this.tallies.count(rollout, served, performance.now() - start, true);
      throw error;
    }
  }
}

function checkActions(actions: readonly string[]): void {
  const other = actions.find((action) => !ONLINE_ACTIONS.includes(action));
  if (other !== undefined)
    throw new InvalidArgumentError(
      `${quote(other)} is not served online. Use one of ${quoteAll(ONLINE_ACTIONS)}, or a task.`,
    );
}

function errandOf({ x, kwargs = {}, label, routingKey }: Asked, route: Route, call: Call): Errand {
  if (!x)
    throw new InvalidArgumentError(
      'An online prediction takes a table or a value. For a dataset, submit a task.',
    );
  // The SDKs of the first release name the default label when their caller names none.
  const named = label && label !== DEFAULT_LABEL ? label : undefined;
  const errand: Errand = {
    route,
    served: route.present,
    id: randomUUID(),
    routingKey: routingKey || call.routingKey,
    labelFor: (served) => checkLabel(named ?? served.label ?? DEFAULT_LABEL),
    questionFor: (served, action) => ({
      action,
      x: typeof x === 'function' ? x(served.metadata) : x,
      kwargs,
      id: errand.id,
      tag: route.tag,
      shadowing: route.rollout?.shadow ? 'original' : undefined,
    }),
  };
  return errand;
}

function resultOf(reply: OnlineReply, errand: Errand): OnlineResult {
  errand.id = reply.id ?? errand.id;
  if ('error' in reply) throw errorFromCode(reply.error.code, reply.error.message);
  return reply;
}
