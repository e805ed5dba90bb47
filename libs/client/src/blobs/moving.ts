import { BlobService } from '@ohmline/contracts';
import type { Connection } from '../connection.js';

export interface MoveReport {
  /** What GridFS held when the move began. */
  totalBlobs: number;
  totalBytes: number;
  movedBlobs: number;
  movedBytes: number;
  /** These do not have the content that their id stands for, and stay in GridFS. */
  damagedBlobs: number;
  /** The first hundred of them. */
  damagedIds: string[];
}

export interface MoveOptions {
  /** Called about once a second. */
  onProgress?: (report: MoveReport) => void;
}

export async function moveBlobs(connection: Connection, { onProgress }: MoveOptions): Promise<MoveReport> {
  let report!: MoveReport;
  for await (const progress of connection.follow(BlobService.method.move, {})) {
    report = {
      totalBlobs: Number(progress.totalBlobs),
      totalBytes: Number(progress.totalBytes),
      movedBlobs: Number(progress.movedBlobs),
      movedBytes: Number(progress.movedBytes),
      damagedBlobs: Number(progress.damagedBlobs),
      damagedIds: progress.damagedIds,
    };
    onProgress?.(report);
  }
  return report;
}
