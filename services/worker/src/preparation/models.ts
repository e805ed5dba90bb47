import { type JsonObject, toJson } from '@bufbuild/protobuf';
import { ValueSchema } from '@bufbuild/protobuf/wkt';
import {
  InvalidArgumentError,
  isPlainObject,
  type Metadata,
  type ModelCall,
  type OnlineRequest,
} from '@ohmline/contracts';
import { featuresIn, KINDS, PREFIXES } from '@ohmline/metadata';
import type { Environments, Installation } from '../environments/environments.js';
import { installOnnxRuntime } from '../environments/npm.js';
import type { ModelWork } from '../runners/protocol.js';
import { conformed } from './conformance.js';
import { ofInline, type ResolvedInput, resolveInput } from './inputs.js';
import { offeredBy } from './offered.js';
import { type Context, lookUp, metadataJson, type Prepared, runnerFor } from './preparation.js';

/** These train on whatever columns they are given. All others keep to the model's signature. */
const FROM_SCRATCH = ['fit', 'fit_transform', 'cross_validate'];
const STORING = ['fit', 'fit_transform', 'partial_fit'];

type PreparedModel = Prepared & { work: ModelWork };
type Installer = Installation & { environments: Environments };

export async function prepareModel(call: ModelCall, context: Context): Promise<PreparedModel> {
  const { om, taskId } = context;
  const { action, kwargs = {}, resultName, chunkRows } = call;
  const stored = context.model ?? (await lookUp(om, PREFIXES.models, call.name));
  const [given, y, offered] = await Promise.all([
    resolveInput(om, 'x', call.x),
    resolveInput(om, 'y', call.y),
    action === 'reduce' ? offeredBy(om, context.predecessor) : {},
  ]);
  const x = given && !FROM_SCRATCH.includes(action) ? bySignature(given, stored) : given;
  if (chunkRows > 0) for (const each of [x, y]) checkChunkable(each);
  const parameters = (call.parameters && toJson(ValueSchema, call.parameters)) ?? {};
  if (!isPlainObject(parameters))
    throw new InvalidArgumentError('Parameters have names. Pass them as a dict.');

  const link = { x: x?.linked ?? {}, y: y?.linked ?? {}, resultName, kwargs };
  // However often the task runs, it makes one version.
  const put: JsonObject = STORING.includes(action) ? { requestId: `task:${taskId}`, link } : {};
  const { runner, work } = await prepareCall(stored, action, x, kwargs, context);
  return { runner, work: { ...work, y: y?.input, offered, parameters, resultName, chunkRows, put } };
}

/** It asks no service. */
export function prepareOnline(
  stored: Metadata,
  { action, x, kwargs }: OnlineRequest,
  installer: Installer,
): Promise<PreparedModel> {
  return prepareCall(stored, action, bySignature(ofInline('x', x), stored), kwargs, installer);
}

async function prepareCall(
  stored: Metadata,
  action: string,
  x: ResolvedInput | undefined,
  kwargs: JsonObject,
  installer: Installer,
): Promise<PreparedModel> {
  const isOnnx = stored.kind === KINDS.onnx;
  return {
    runner: runnerFor(stored),
    work: {
      type: 'model',
      metadata: metadataJson(stored),
      entry: isOnnx ? await installOnnxRuntime(installer.environments, installer) : undefined,
      action,
      x: x?.input,
      kwargs,
      offered: {},
      parameters: {},
      resultName: '',
      chunkRows: 0,
      put: {},
    },
  };
}

function bySignature(x: ResolvedInput, { kindMeta = {} }: Metadata): ResolvedInput {
  const features = featuresIn(kindMeta);
  return features ? conformed(x, features) : x;
}

function checkChunkable(resolved: ResolvedInput | undefined): void {
  if (!resolved || resolved.isChunkable) return;
  throw new InvalidArgumentError(
    `${resolved.input.name} cannot be read in chunks. Pass a stored table or a lazy frame, or no size of a chunk.`,
  );
}
