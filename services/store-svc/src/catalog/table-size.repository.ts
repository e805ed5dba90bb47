import { Injectable } from '@nestjs/common';
import { Database } from '@ohmline/service-kit';
import type { ObjectId } from 'mongodb';
import type { StoredTable } from './stored-table.js';
import type { VersionRecord } from './version.repository.js';

export const SEGMENTS = 'store.segments';

interface Extent {
  firstRow: number;
  rows: number;
  size: number;
}

/** A version that ends inside a segment has its share of that. */
export function sizeOfRows(segments: readonly Extent[], rows: number): number {
  const share = (segment: Extent): number =>
    Math.max(0, Math.min(1, (rows - segment.firstRow) / segment.rows));
  return Math.round(segments.reduce((sum, segment) => sum + segment.size * share(segment), 0));
}

/** Finds the size of tables whose versions do not record it. */
@Injectable()
export class TableSizeRepository {
  constructor(private readonly database: Database) {}

  /** Changes the given records, and nothing that is stored. */
  async fillIn(versions: readonly VersionRecord[]): Promise<void> {
    const extents = new Map<string, Extent[]>();
    for (const table of versions.flatMap(({ data }): StoredTable | [] => data.table ?? [])) {
      if (table.size !== undefined) continue;
      const key = table.generation.toHexString();
      if (!extents.has(key)) extents.set(key, await this.extentsOf(table.generation));
      table.size = sizeOfRows(extents.get(key) ?? [], table.rows);
    }
  }

  private extentsOf(generation: ObjectId): Promise<Extent[]> {
    return this.database
      .collection<Extent>(SEGMENTS)
      .find({ generation, retired: null }, { projection: { firstRow: 1, rows: 1, size: 1 } })
      .toArray();
  }
}
