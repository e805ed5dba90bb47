import type { Plan } from '@ohmline/contracts';
import type { Condition, Source, SourceFile, TableInfo } from '@ohmline/frames';
import type { StoredTable } from '../catalog/stored-table.js';
import type { PlacedSegment } from '../engine/local-files.js';

/** What a plan starts from: a version that is held open, or the answer of a SQL query. */
export interface OpenTable extends TableInfo {
  /** Empty for an answer. */
  segments: PlacedSegment[];
  stored?: StoredTable;
  /** The fields with which a later plan starts from the same rows. */
  pin: Partial<Pick<Plan, 'dataset' | 'sql'>>;
  /** Fetches or computes at least the rows that satisfy the conditions. */
  files(conditions: Condition[]): Promise<readonly SourceFile[]>;
}

export function tableOf(source: Source): OpenTable {
  return source.table as OpenTable;
}
