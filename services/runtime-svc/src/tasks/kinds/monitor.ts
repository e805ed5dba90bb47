import { InvalidArgumentError, type MonitorCall, quote, quoteAll } from '@ohmline/contracts';
import { PREFIXES } from '@ohmline/metadata';
import { datasetsOf, pathOf, type WorkKind } from './kind.js';

const ACTIONS = ['snapshot', 'compare', 'capture', 'check'];

export const monitor: WorkKind<MonitorCall> = {
  plan({ name, action, x, y }) {
    const path = pathOf(PREFIXES.models, name);
    if (!ACTIONS.includes(action))
      throw new InvalidArgumentError(`A monitor has no ${quote(action)}. Use one of ${quoteAll(ACTIONS)}.`);
    return { summary: `${action} ${path}`, objects: [path, ...datasetsOf(x, y)] };
  },
};
