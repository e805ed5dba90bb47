import { MongoError, MongoNetworkError, MongoServerError, MongoServerSelectionError } from 'mongodb';

// Server codes for an election, a shutdown, a cursor that a restart lost, or a write that a majority did not confirm in time.
const PASSING_CODES = new Set<unknown>([43, 64, 91, 189, 262, 10107, 11600, 11602, 13435, 13436]);

/** Whether the same request may well succeed a moment later. */
export function isDatabaseOutage(error: unknown): boolean {
  if (error instanceof MongoNetworkError || error instanceof MongoServerSelectionError) return true;
  if (error instanceof MongoServerError && PASSING_CODES.has(error.code)) return true;
  return error instanceof MongoError && error.hasErrorLabel('TransientTransactionError');
}
