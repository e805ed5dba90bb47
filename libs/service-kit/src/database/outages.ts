import {
  MongoBulkWriteError,
  MongoError,
  MongoNetworkError,
  MongoServerError,
  MongoServerSelectionError,
} from 'mongodb';

/** The server's codes for what passes with an election or a restart. */
const PASSING_CODES = new Set<unknown>(
  Object.values({
    HostUnreachable: 6,
    HostNotFound: 7,
    CursorNotFound: 43,
    WriteConcernFailed: 64,
    NetworkTimeout: 89,
    ShutdownInProgress: 91,
    ReadConcernMajorityNotAvailableYet: 134,
    PrimarySteppedDown: 189,
    KeyNotFound: 211,
    ExceededTimeLimit: 262,
    SocketException: 9001,
    NotWritablePrimary: 10107,
    InterruptedAtShutdown: 11600,
    // Its session was killed, as that of an abandoned transaction is.
    Interrupted: 11601,
    InterruptedDueToReplStateChange: 11602,
    NotPrimaryNoSecondaryOk: 13435,
    NotPrimaryOrSecondary: 13436,
  }),
);

/** Whether the same request may well succeed a moment later. */
export function isDatabaseOutage(error: unknown): boolean {
  if (error instanceof MongoNetworkError || error instanceof MongoServerSelectionError) return true;
  // A write of several documents wraps whatever ended it.
  if (error instanceof MongoBulkWriteError && isDatabaseOutage(error.errorResponse)) return true;
  if (error instanceof MongoServerError && PASSING_CODES.has(error.code)) return true;
  return error instanceof MongoError && error.hasErrorLabel('TransientTransactionError');
}
