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
import type { ModelWork, RunnerAnswer } from '../runners/protocol.js';
import { conformed } from './conformance.js';
import { Fit } from './fit.js';
import { ofInline, type ResolvedInput, resolveInput } from './inputs.js';
import { offeredBy } from './offered.js';
import { type Context, lookUpPinned, metadataJson, type Prepared, runnerFor } from './preparation.js';

/** These train on whatever columns they are given. All others keep to the model's signature. */
const FROM_SCRATCH = ['fit', 'fit_transform', 'cross_validate'];
const STORING = ['fit', 'fit_transform', 'partial_fit'];

type PreparedModel = Prepared & {
  work: ModelWork;
  perform?: (run: (work: ModelWork) => Promise<RunnerAnswer>) => Promise<RunnerAnswer>;
};
type Installer = Installation & { environments: Environments };

/** @param searchId Of the grid search of which the call is a step. */
export async function prepareModel(
  call: ModelCall,
  context: Context,
  searchId?: string,
): Promise<PreparedModel> {
  const { om, taskId } = context;
  const { action, kwargs = {}, resultName, chunkRows } = call;
  // However often the task runs, it makes one version.
  const requestId = STORING.includes(action) ? `task:${taskId}` : '';
  const announcement = {
    fitId: searchId ?? taskId,
    name: call.name,
    putRequestId: requestId,
    isIncremental: action === 'partial_fit',
    isShared: searchId !== undefined,
  };
  const fit = requestId || searchId ? new Fit(announcement, context) : undefined;
  const stored = (await fit?.begin()) ?? (await lookUpPinned(context, PREFIXES.models, call.name));
  const [given, y, offered] = await Promise.all([
    resolveInput(om, 'x', call.x),
    resolveInput(om, 'y', call.y),
    action === 'reduce' ? offeredBy(om, context.predecessor) : {},
  ]);
  const parameters = (call.parameters && toJson(ValueSchema, call.parameters)) ?? {};
  if (!isPlainObject(parameters))
    throw new InvalidArgumentError('Parameters have names. Pass them as a dict.');

  const prepareOn = async (model: Metadata): Promise<PreparedModel> => {
    const x = given && !FROM_SCRATCH.includes(action) ? bySignature(given, model) : given;
    if (chunkRows > 0) for (const each of [x, y]) checkChunkable(each);
    const link = { x: x?.linked ?? {}, y: y?.linked ?? {}, resultName, kwargs };
    const put: JsonObject = requestId ? { requestId, link } : {};
    const { runner, work } = await prepareCall(model, action, x, kwargs, context);
    return { runner, work: { ...work, y: y?.input, offered, parameters, resultName, chunkRows, put } };
  };
  const prepared = await prepareOn(stored);
  const workOn = async (model: Metadata): Promise<ModelWork> => {
    if (model === stored) return prepared.work;
    const { work } = await prepareOn(model);
    // A grid search has added to the first put.
    return { ...work, put: { ...prepared.work.put, ...work.put } };
  };
  return {
    ...prepared,
    perform: fit && ((run) => fit.perform(stored, async (model) => run(await workOn(model)))),
  };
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
