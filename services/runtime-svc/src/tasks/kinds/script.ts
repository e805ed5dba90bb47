import type { ScriptCall } from '@ohmline/contracts';
import { PREFIXES } from '@ohmline/metadata';
import { pathOf, type WorkKind } from './kind.js';

export const script: WorkKind<ScriptCall> = {
  plan: ({ name }) => ({
    summary: `run ${PREFIXES.scripts}${name}`,
    objects: [pathOf(PREFIXES.scripts, name)],
    code: { prefix: PREFIXES.scripts, name },
  }),
  pinnable: ({ name }) => ({ prefix: PREFIXES.scripts, name }),
};
