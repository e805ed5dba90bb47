export { type ColumnDrift, compare } from './compare.js';
export {
  type ColumnSample,
  describe,
  pool,
  SAMPLE_ROWS,
  type Sample,
  sampleOf,
  samplePositions,
} from './sample.js';
