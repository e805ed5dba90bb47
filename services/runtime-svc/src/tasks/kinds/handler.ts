import { type HandlerCall, InvalidArgumentError, quote, quoteAll } from '@ohmline/contracts';
import { PREFIXES } from '@ohmline/metadata';
import { pathOf, type WorkKind } from './kind.js';

const METHODS = ['get', 'put', 'drop'];

export const handler: WorkKind<HandlerCall> = {
  plan({ dataset, method }) {
    const path = pathOf(PREFIXES.datasets, dataset);
    if (!METHODS.includes(method))
      throw new InvalidArgumentError(`${quote(method)} is no method. Use one of ${quoteAll(METHODS)}.`);
    return {
      summary: `${method} ${path}`,
      objects: [path],
      code: { prefix: PREFIXES.datasets, name: dataset },
    };
  },
};
