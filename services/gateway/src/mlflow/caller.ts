import type { DescMessage, DescMethodUnary, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import { ExperimentService, NotFoundError } from '@ohmline/contracts';
import { type Bus, type Call, present } from '@ohmline/service-kit';
import type { z } from 'zod';
import { checkedBy } from '../doors/http.js';
import { DEFAULT_EXPERIMENT } from './shapes.js';

/** Calls the contract with the key of one of MLflow's clients, so each operation checks its own permission. */
export class Caller {
  constructor(
    private readonly bus: Bus,
    readonly identity: Call,
  ) {}

  call<Input extends DescMessage, Output extends DescMessage>(
    method: DescMethodUnary<Input, Output>,
    request: MessageInitShape<Input>,
  ): Promise<MessageShape<Output>> {
    return this.bus.call(method, request, this.identity);
  }

  /** MLflow's default experiment is made when it is first used. */
  async experimentId(given: string): Promise<string> {
    if (given !== DEFAULT_EXPERIMENT.id) return given;
    return (
      (await this.defaultId()) ??
      present(
        (await this.call(ExperimentService.method.openExperiment, { name: DEFAULT_EXPERIMENT.name }))
          .experiment,
      ).id
    );
  }

  async defaultId(): Promise<string | undefined> {
    try {
      return (await this.call(ExperimentService.method.getExperiment, { name: DEFAULT_EXPERIMENT.name }))
        .experiment?.id;
    } catch (error) {
      if (error instanceof NotFoundError) return undefined;
      throw error;
    }
  }
}

/** Takes the fields of the path, the query and the body together. */
export type Endpoint = (fields: unknown, caller: Caller) => Promise<object>;

/** By method and path, under /api/2.0/mlflow/. */
export type Endpoints = Record<`${'GET' | 'POST' | 'PATCH' | 'DELETE'} ${string}`, Endpoint>;

export function endpoint<Schema extends z.ZodType>(
  schema: Schema,
  answer: (fields: z.infer<Schema>, caller: Caller) => Promise<object>,
): Endpoint {
  return (fields, caller) => answer(checkedBy(schema, fields), caller);
}
