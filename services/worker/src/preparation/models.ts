import { create, type JsonObject, toJson } from '@bufbuild/protobuf';
import { ValueSchema } from '@bufbuild/protobuf/wkt';
import {
  DatasetLinkSchema,
  InvalidArgumentError,
  isPlainObject,
  type Metadata,
  type ModelCall,
} from '@ohmline/contracts';
import { featuresIn, KINDS, PREFIXES } from '@ohmline/metadata';
import { installOnnxRuntime } from '../environments/npm.js';
import type { ModelWork } from '../runners/protocol.js';
import { conformed } from './conformance.js';
import { type ResolvedInput, resolveInput } from './inputs.js';
import { offeredBy } from './offered.js';
import { type Context, lookUp, metadataJson, type Prepared, runnerFor } from './preparation.js';

/** These train on whatever columns they are given. All others keep to the model's signature. */
const FROM_SCRATCH = ['fit', 'fit_transform', 'cross_validate'];
const STORING = ['fit', 'fit_transform', 'partial_fit'];

export async function prepareModel(
  call: ModelCall,
  context: Context,
): Promise<Prepared & { work: ModelWork }> {
  return prepareStoredModel(
    context.model ?? (await lookUp(context.om, PREFIXES.models, call.name)),
    call,
    context,
  );
}

/** With values for X, this asks no service. */
export async function prepareStoredModel(
  stored: Metadata,
  call: ModelCall,
  context: Omit<Context, 'tracking'>,
): Promise<Prepared & { work: ModelWork }> {
  const [{ om, taskId }, { action, kwargs = {}, resultName, chunkRows }] = [context, call];
  const [given, y, offered] = await Promise.all([
    resolveInput(om, 'x', call.x),
    resolveInput(om, 'y', call.y),
    action === 'reduce' ? offeredBy(om, context.predecessor) : {},
  ]);
  const features = FROM_SCRATCH.includes(action) ? undefined : featuresIn(stored.kindMeta ?? {});
  const x = given && features ? conformed(given, features) : given;
  if (chunkRows > 0) for (const each of [x, y]) checkChunkable(each);
  const parameters = (call.parameters && toJson(ValueSchema, call.parameters)) ?? {};
  if (!isPlainObject(parameters))
    throw new InvalidArgumentError('Parameters have names. Pass them as a dict.');

  const link = { x: x?.linked, y: y?.linked, resultName, kwargs };
  // However often the task runs, it makes one version.
  const put: JsonObject = STORING.includes(action)
    ? { requestId: `task:${taskId}`, link: toJson(DatasetLinkSchema, create(DatasetLinkSchema, link)) }
    : {};
  const entry =
    stored.kind === KINDS.onnx ? await installOnnxRuntime(context.environments, context) : undefined;
  return {
    runner: runnerFor(stored),
    work: {
      ...{ type: 'model', metadata: metadataJson(stored), action, x: x?.input, y: y?.input, entry },
      ...{ kwargs, offered, parameters, resultName, chunkRows, put },
    },
  };
}

function checkChunkable(resolved: ResolvedInput | undefined): void {
  if (!resolved || resolved.isChunkable) return;
  throw new InvalidArgumentError(
    `${resolved.input.name} cannot be read in chunks. Pass a stored table or a lazy frame, or no size of a chunk.`,
  );
}
