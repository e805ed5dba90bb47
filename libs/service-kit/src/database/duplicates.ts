import { MongoBulkWriteError, MongoServerError } from 'mongodb';

const DUPLICATE_KEY = 11000;

export function isDuplicateKey(error: unknown): boolean {
  return error instanceof MongoServerError && error.code === DUPLICATE_KEY;
}

/** @returns Whether some of an unordered bulk's writes found their key taken. Any other failure is thrown. */
export async function despiteDuplicates(writing: Promise<unknown>): Promise<boolean> {
  try {
    await writing;
    return false;
  } catch (error) {
    const causes = error instanceof MongoBulkWriteError && !error.err ? [error.writeErrors].flat() : [];
    if (causes.length > 0 && causes.every(({ code }) => code === DUPLICATE_KEY)) return true;
    throw error;
  }
}
