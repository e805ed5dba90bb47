// A model's prediction log is a hidden table. Workers append its calls, and store-svc appends the feedback on them.

/** In data/. */
export const PREDICTIONS_FOLDER = '.predictions/';
/** In the kind_meta of each version of a log. */
export const PREDICTION_LOG = { predictionLog: true };

/** Every log has these columns. A row of feedback has only an id, a row, a time and a truth. */
export const BLANK_LOG_ROW = {
  prediction_id: null,
  row: null,
  time: null,
  version: null,
  tag: null,
  shadow: null,
  action: null,
  latency_ms: null,
  error: null,
  prediction: null,
  truth: null,
};

const PREDICTION_ID = /^[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}(?:\.([1-9]\d{0,8}))?$/;
const DEFAULT_RETENTION_DAYS = 30;

type Fields = Record<string, unknown> | undefined;

export function isPredictionLog(kindMeta: Fields): boolean {
  return kindMeta?.predictionLog === true;
}

/** Whether an experiment tracks the model, for any label. */
export function isTracked(attributes: Fields): boolean {
  return Object.values(Object(attributes?.tracking) as object).some((each) => typeof each === 'string');
}

/** Users can edit attributes freely, so a value that makes no sense gives way to the default. */
export function logSettingsOf(attributes: Fields): { sample: number; retentionDays: number } {
  const { sample, retention_days: days } = Object(attributes?.prediction_log) as Record<string, unknown>;
  return {
    sample: typeof sample === 'number' && sample >= 0 ? sample : 1,
    retentionDays: typeof days === 'number' && days > 0 ? days : DEFAULT_RETENTION_DAYS,
  };
}

/** An id says how many rows its answer has, so feedback can be checked before the call has reached the log. */
export function predictionIdFor(uuid: string, rows: number): string {
  return rows > 1 ? `${uuid}.${rows}` : uuid;
}

/** Undefined for text that is no prediction's id. */
export function rowsOfPrediction(id: string): number | undefined {
  const match = PREDICTION_ID.exec(id);
  return match ? Number(match[1] ?? 1) : undefined;
}

/** The id decides, so that a call and its copy for a shadow are both logged or both left out. */
export function isSampled(id: string, sample: number): boolean {
  return parseInt(id.slice(0, 8), 16) < sample * 2 ** 32;
}
