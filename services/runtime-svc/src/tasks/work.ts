import {
  type Input,
  InvalidArgumentError,
  type ModelCall,
  quote,
  quoteAll,
  type Work,
} from '@ohmline/contracts';
import { checkName, notebookName, parseReference, PREFIXES } from '@ohmline/metadata';
import { PIPELINE_KINDS, type TaskRecord } from './task-record.js';

const ROW_BY_ROW = ['predict', 'predict_proba', 'decision_function', 'transform'];
const CHUNKED = [...ROW_BY_ROW, 'partial_fit'];
const WITH_RESULT = [...ROW_BY_ROW, 'fit_transform', 'score', 'cross_validate', 'gridsearch', 'reduce'];
const MODEL_ACTIONS = ['fit', 'partial_fit', ...WITH_RESULT];
const SEARCH_STEPS = ['score_candidate', 'fit_best'];
const MONITOR_ACTIONS = ['snapshot', 'compare', 'capture', 'check'];
const HANDLER_METHODS = ['get', 'put', 'drop'];

type Description = Pick<TaskRecord, 'summary' | 'objects' | 'pipeline' | 'stepCount'>;

/** Refuses work that no worker could do, and says in a few words what the rest is. */
export function describeWork(work: Work | undefined): Description {
  const call = work?.call;
  switch (call?.case) {
    case 'ping':
      return { summary: 'ping', objects: [] };
    case 'model':
      return describeModelCall(call.value);
    case 'script':
      return {
        summary: `run ${PREFIXES.scripts}${call.value.name}`,
        objects: [pathOf(PREFIXES.scripts, call.value.name)],
      };
    case 'job': {
      const path = PREFIXES.jobs + notebookName(parseReference(call.value.name).name);
      return { summary: `run ${path}`, objects: [path] };
    }
    case 'monitor': {
      const { action, x, y } = call.value;
      const path = pathOf(PREFIXES.models, call.value.name);
      if (MONITOR_ACTIONS.includes(action))
        return { summary: `${action} ${path}`, objects: [path, ...datasetOf(x), ...datasetOf(y)] };
      throw new InvalidArgumentError(
        `A monitor has no ${quote(action)}. Use one of ${quoteAll(MONITOR_ACTIONS)}.`,
      );
    }
    case 'sql': {
      const path = pathOf(PREFIXES.datasets, call.value.dataset);
      return { summary: `query ${path}`, objects: [path] };
    }
    case 'handler': {
      const { method } = call.value;
      const path = pathOf(PREFIXES.datasets, call.value.dataset);
      if (HANDLER_METHODS.includes(method)) return { summary: `${method} ${path}`, objects: [path] };
      throw new InvalidArgumentError(
        `${quote(method)} is no method. Use one of ${quoteAll(HANDLER_METHODS)}.`,
      );
    }
    case 'pipeline': {
      const pipeline = PIPELINE_KINDS.find((kind) => kind === call.value.kind);
      const stepCount = call.value.steps.length;
      if (!pipeline || (pipeline === 'mapreduce' && stepCount === 0)) {
        throw new InvalidArgumentError(
          `A pipeline is one of ${quoteAll(PIPELINE_KINDS)}, and a mapreduce ends with its reducer.`,
        );
      }
      return { summary: `${pipeline} of ${stepCount}`, objects: [], pipeline, stepCount };
    }
    case undefined:
      throw new InvalidArgumentError(
        'The task has no work. Set one of ping, model, script, job, monitor, sql, handler and pipeline.',
      );
  }
}

function describeModelCall({ name, action, x, y, resultName, chunkRows }: ModelCall): Description {
  if (![...MODEL_ACTIONS, ...SEARCH_STEPS].includes(action)) {
    throw new InvalidArgumentError(
      `${quote(action)} is not a model action. Use one of ${quoteAll(MODEL_ACTIONS)}.`,
    );
  }
  if (x?.source.case === undefined && action !== 'reduce')
    throw new InvalidArgumentError(`${action} needs X. Pass a dataset's name, or values.`);
  if (resultName) checkName(resultName);
  if (resultName && ![...WITH_RESULT, ...SEARCH_STEPS].includes(action))
    throw new InvalidArgumentError(`${action} stores a version, and has no result for a dataset. Name none.`);
  if (chunkRows > 0 && !CHUNKED.includes(action))
    throw new InvalidArgumentError(
      `${action} needs all rows at once. Only ${quoteAll(CHUNKED)} take chunks.`,
    );
  return {
    summary: `${action} ${PREFIXES.models}${name}`,
    objects: [pathOf(PREFIXES.models, name), ...datasetOf(x), ...datasetOf(y)],
  };
}

function datasetOf(input: Input | undefined): string[] {
  const { case: kind, value } = input?.source ?? {};
  if (kind !== 'dataset' && kind !== 'plan') return [];
  return [
    pathOf(PREFIXES.datasets, typeof value === 'string' ? value : (value as { dataset: string }).dataset),
  ];
}

function pathOf(prefix: string, reference: string): string {
  return prefix + parseReference(reference).name;
}
