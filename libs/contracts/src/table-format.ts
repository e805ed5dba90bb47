/**
 * A client sends this header to say that it reads lists of numbers as Parquet lists. Any other client gets them as JSON.
 * It is a header because a service of an earlier release refuses a request with a field that it does not know.
 */
export const READS_LISTS_HEADER = 'ohmline-reads-lists';
