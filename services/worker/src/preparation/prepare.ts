import type { Work } from '@ohmline/contracts';
import {
  type HandlerCall,
  InternalError,
  type MonitorCall,
  PreconditionError,
  quote,
} from '@ohmline/contracts';
import { isVirtualDataset, PREFIXES } from '@ohmline/metadata';
import { prepareBest, prepareCandidate } from './grid-search.js';
import { resolveInput } from './inputs.js';
import { prepareModel } from './models.js';
import { type Context, lookUp, metadataJson, type Prepared, runnerFor } from './preparation.js';
import { prepareScript } from './scripts.js';

export async function prepare({ call }: Work, context: Context): Promise<Prepared> {
  switch (call.case) {
    case 'script':
      return prepareScript(call.value, context);
    case 'model':
      if (call.value.action === 'score_candidate') return prepareCandidate(call.value, context);
      return (call.value.action === 'fit_best' ? prepareBest : prepareModel)(call.value, context);
    case 'handler':
      return prepareHandler(call.value, context);
    case 'monitor':
      return prepareMonitor(call.value, context);
    case 'sql': {
      const { dataset, parameters = {} } = call.value;
      return { runner: { language: 'python' }, work: { type: 'sql', dataset, parameters } };
    }
    default:
      throw new InternalError('This worker does not know such work. Upgrade it.');
  }
}

async function prepareHandler(
  { dataset, method, data, kwargs = {} }: HandlerCall,
  { om }: Context,
): Promise<Prepared> {
  const stored = await lookUp(om, PREFIXES.datasets, dataset);
  if (!isVirtualDataset(stored))
    throw new PreconditionError(
      `${quote(dataset)} is ${stored.kind}, and has no handler. Call ${method} on the store.`,
    );
  const resolved = await resolveInput(om, 'data', data);
  return {
    runner: runnerFor(stored),
    work: {
      type: 'handler',
      metadata: metadataJson(stored),
      method,
      data: resolved?.input,
      kwargs,
      offered: {},
    },
  };
}

async function prepareMonitor(
  { name, action, options = {}, ...call }: MonitorCall,
  { om }: Context,
): Promise<Prepared> {
  const [stored, x, y] = await Promise.all([
    lookUp(om, PREFIXES.models, name),
    resolveInput(om, 'x', call.x),
    resolveInput(om, 'y', call.y),
  ]);
  const work = {
    metadata: metadataJson(stored),
    action,
    x: x?.input,
    y: y?.input,
    kwargs: options,
    offered: {},
  };
  return { runner: { language: 'node' }, work: { type: 'monitor', ...work } };
}
