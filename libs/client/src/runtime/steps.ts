import type { MessageInitShape } from '@bufbuild/protobuf';
import type { PipelineStepSchema } from '@ohmline/contracts';
import type { Connection } from '../connection.js';
import type { Work } from './model-handle.js';

type Step = MessageInitShape<typeof PipelineStepSchema>;

/** The calls that a pipeline has collected. */
export class Steps {
  readonly work: Work;
  /** Gives undefined until the outermost pipeline has been submitted. */
  idOf: () => string | undefined = () => undefined;
  private readonly steps: Step[] = [];
  /** The functions that add steps, to this pipeline and to those in it. */
  private readonly builds: Promise<unknown>[];

  constructor(
    readonly connection: Connection,
    kind: string,
    outer?: Steps,
  ) {
    this.builds = outer?.builds ?? [];
    this.work = { call: { case: 'pipeline', value: { kind, steps: this.steps } } };
  }

  get id(): string | undefined {
    return this.idOf();
  }

  /** A function may be async, and `built` then reports its failure. */
  track(build: unknown): void {
    const settled = Promise.all([build].flat(Infinity));
    settled.catch(() => undefined);
    this.builds.push(settled);
  }

  async built(): Promise<void> {
    for (const build of this.builds) await build;
  }

  /** @returns What gives the step's id, once it has one. */
  add(step: Step): () => string | undefined {
    const position = this.steps.push(step) - 1;
    return () => this.id && `${this.id}.${position}`;
  }
}
