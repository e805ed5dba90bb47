import type { SqlQuery } from '@ohmline/contracts';
import { PREFIXES } from '@ohmline/metadata';
import { pathOf, type WorkKind } from './kind.js';

export const sql: WorkKind<SqlQuery> = {
  plan({ dataset }) {
    const path = pathOf(PREFIXES.datasets, dataset);
    return { summary: `query ${path}`, objects: [path], code: { prefix: PREFIXES.datasets, name: dataset } };
  },
};
