import { decodeFields, isPlainObject, PreconditionError } from '@ohmline/contracts';
import { KINDS, RESULTS_FOLDER } from '@ohmline/metadata';
import type { HandlerWork, RunnerInput } from '../runners/protocol.js';
import { readWhole } from './inputs.js';
import { lacking, methodOf, MODEL_ACTIONS } from './methods.js';
import { importSource } from './modules.js';
import type { StoredCode } from './stored-code.js';

const METHODS = ['get', 'put', 'drop', 'run', 'reduce', ...MODEL_ACTIONS];

/** A handler is a function that is told the method, or a class or object that has one for each. */
export async function callHandler(
  code: StoredCode,
  method: string,
  data: unknown,
  kwargs: Record<string, unknown>,
): Promise<unknown> {
  const { handler } = await code.warm(async () => ({
    handler: (await importSource(await code.bytes())).handler,
  }));
  if (!handler) throw new PreconditionError(`${code.path} exports no handler. Add one.`);
  const call = {
    ...kwargs,
    method,
    data,
    meta: code.metadata,
    store: code.store,
    om: code.om,
    tracking: code.om.tracking,
  };
  const isClass = typeof handler === 'function' && /^class\b/.test(String(handler));
  if (typeof handler === 'function' && !isClass) return (handler as (call: object) => unknown)(call);
  const instance = isClass ? new (handler as new () => object)() : handler;
  const own = methodOf(instance, method);
  if (own) return own(call);
  throw lacking(
    code.path,
    method,
    METHODS.filter((each) => methodOf(instance, each)),
  );
}

export async function callVirtualDataset(
  code: StoredCode,
  { method, data, kwargs }: HandlerWork,
  taskId: string,
): Promise<unknown> {
  const value = await callHandler(code, method, data && (await whatWasPut(code, data)), decodeFields(kwargs));
  if (method !== 'get') return {};
  const isTable = Array.isArray(value) && value.length > 0 && value.every(isPlainObject);
  return isTable
    ? { dataset: (await code.om.datasets.put(value, RESULTS_FOLDER + taskId, { replace: true })).name }
    : { value };
}

/** A large document comes as a temporary dataset, which gives it in a list. */
async function whatWasPut({ om }: StoredCode, input: RunnerInput): Promise<unknown> {
  const data = await readWhole(om, input);
  const isListed =
    input.dataset !== undefined && (await om.datasets.metadata(input.dataset))?.kind === KINDS.documents;
  return isListed && Array.isArray(data) && data.length === 1 ? data[0] : data;
}
