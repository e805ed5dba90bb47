import type { SqlQuery } from '@ohmline/contracts';
import type { Prepared } from './preparation.js';

export function prepareSql({ dataset, parameters = {} }: SqlQuery): Prepared {
  return { runner: { language: 'python' }, work: { type: 'sql', dataset, parameters } };
}
