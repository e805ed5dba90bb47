import {
  type BeginFitRequest,
  FitService,
  type Metadata,
  NotFoundError,
  PreconditionError,
  quote,
  UnavailableError,
} from '@ohmline/contracts';
import { isHandler, PREFIXES } from '@ohmline/metadata';
import type { RunnerAnswer, RunnerResult } from '../runners/protocol.js';
import { type Context, lookUp } from './preparation.js';

const { beginFit, getFit } = FitService.method;
/** How a runner fails when its model has been renamed before it was loaded, or when its put is refused. */
const OVERTAKEN = [NotFoundError.name, PreconditionError.name];

/** One attempt's part in a fit, which the store ties to the model that it began on. */
export class Fit {
  /** False with services of a release that has no FitService. The result is then put by its name alone. */
  private isAnnounced = false;

  constructor(
    private readonly request: Omit<BeginFitRequest, '$typeName'>,
    private readonly context: Context,
  ) {}

  /** @returns The version to train. */
  async begin(): Promise<Metadata> {
    const { om, onOutput } = this.context;
    const first = await this.announceIfServed();
    if (first) return first;
    // Nobody answers during an outage either. A look-up waits for its end, and so tells the two apart.
    const stored = await lookUp(om, PREFIXES.models, this.request.name);
    const second = await this.announceIfServed();
    if (!second)
      onOutput(
        'stderr',
        'This fit will not notice changes to its model. Upgrade the gateway and store-svc.\n',
      );
    return second ?? stored;
  }

  /** Runs the training, and again for as long as a rename or another fit has overtaken it. */
  async perform(first: Metadata, train: (model: Metadata) => Promise<RunnerAnswer>): Promise<RunnerAnswer> {
    for (let model = first; ;) {
      const answer = await train(model);
      if (!this.isAnnounced || isHandler(model.kind)) return answer;
      if (answer.type === 'result') return this.withWarning(answer);
      if (!OVERTAKEN.includes(answer.failure.type)) return answer;
      const response = await this.context.om.connection.call(beginFit, this.request).catch(unlessRouted);
      const next = response ? modelIn(response) : model;
      if (next.name === model.name && next.version === model.version) return answer;
      this.context.onOutput(
        'stderr',
        `The model has changed meanwhile, so the training starts again on ${next.name}@${next.version}.\n`,
      );
      model = next;
    }
  }

  private async announceIfServed(): Promise<Metadata | undefined> {
    const response = await this.context.om.connection.call(beginFit, this.request, 0).catch(unlessServed);
    this.isAnnounced = response !== undefined;
    return response && modelIn(response);
  }

  private async withWarning(answer: RunnerResult): Promise<RunnerResult> {
    const { fitId, name, putRequestId } = this.request;
    if (!putRequestId) return answer;
    const result = await this.context.om.connection.call(getFit, { fitId, name }).catch(unlessRouted);
    if (!result?.supersededBy) return answer;
    const warning =
      `${quote(PREFIXES.models + result.name)} got the newer version ${result.supersededBy} during this fit, ` +
      `so the result did not become the latest. It is kept as ${result.name}@${result.version}. ` +
      'Use it by that name, or fit the model again.';
    return { ...answer, warnings: [...(answer.warnings ?? []), warning] };
  }
}

function modelIn({ metadata, missing }: { metadata?: Metadata; missing: string }): Metadata {
  if (metadata) return metadata;
  throw new NotFoundError(missing);
}

/** A gateway of an earlier release has no such route. FitService itself never fails with this error. */
function unlessRouted(error: unknown): undefined {
  if (!(error instanceof NotFoundError)) throw error;
}

/** A store-svc of an earlier release does not listen for the operation. */
function unlessServed(error: unknown): undefined {
  if (!(error instanceof UnavailableError)) unlessRouted(error);
}
