import { InvalidArgumentError, type Pipeline, quoteAll } from '@ohmline/contracts';
import { FAILURE_POLICIES, PIPELINE_KINDS } from '../task-record.js';
import type { WorkKind } from './kind.js';

const MAX_SUMMARY_CHARACTERS = 600;

export const pipeline: WorkKind<Pipeline> = {
  plan({ kind: given, steps, maxRunning, onFailure: policy, summary }) {
    const kind = PIPELINE_KINDS.find((each) => each === given);
    if (!kind || (kind === 'mapreduce' && steps.length === 0)) {
      throw new InvalidArgumentError(
        `A pipeline is one of ${quoteAll(PIPELINE_KINDS)}, and a mapreduce ends with its reducer.`,
      );
    }
    const onFailure = FAILURE_POLICIES.find((each) => each === policy);
    if (!onFailure && !['', 'stop'].includes(policy))
      throw new InvalidArgumentError(
        `A pipeline's on_failure is one of ${quoteAll(['stop', ...FAILURE_POLICIES])}.`,
      );
    if (kind !== 'parallel' && (maxRunning > 0 || onFailure))
      throw new InvalidArgumentError(
        'Only a parallel pipeline takes max_running and on_failure. Leave them out.',
      );
    return {
      summary: summary.slice(0, MAX_SUMMARY_CHARACTERS).toWellFormed() || `${kind} of ${steps.length}`,
      objects: [],
      pipeline: kind,
      steps,
      ...(maxRunning > 0 && { maxRunning }),
      ...(onFailure && { onFailure }),
    };
  },
};
