import { InvalidArgumentError, type Pipeline, quoteAll } from '@ohmline/contracts';
import { PIPELINE_KINDS } from '../task-record.js';
import type { WorkKind } from './kind.js';

export const pipeline: WorkKind<Pipeline> = {
  plan({ kind: given, steps }) {
    const kind = PIPELINE_KINDS.find((each) => each === given);
    if (!kind || (kind === 'mapreduce' && steps.length === 0)) {
      throw new InvalidArgumentError(
        `A pipeline is one of ${quoteAll(PIPELINE_KINDS)}, and a mapreduce ends with its reducer.`,
      );
    }
    return { summary: `${kind} of ${steps.length}`, objects: [], pipeline: kind, steps };
  },
};
