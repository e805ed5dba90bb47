import type { JobCall } from '@ohmline/contracts';
import { notebookName, parseReference, PREFIXES } from '@ohmline/metadata';
import type { WorkKind } from './kind.js';

export const job: WorkKind<JobCall> = {
  plan({ name }) {
    const path = PREFIXES.jobs + notebookName(parseReference(name).name);
    return { summary: `run ${path}`, objects: [path], code: { prefix: PREFIXES.jobs, name } };
  },
};
