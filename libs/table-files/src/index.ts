export * from './parquet/parquet-joiner.js';
export { readSmallSegment } from './parquet/small-segments.js';
export { readTableFile, tableFileWriter } from './table-files.js';
export type { QueryEngine, ReadTable, ResultFile } from './table-source.js';
