// Where experiments lie in the store.

export const EXPERIMENTS_FOLDER = 'experiments/';

/** What a monitor expects of each version that has answered calls lately. */
export type QualityLimits = {
  min_accuracy?: number;
  max_mae?: number;
  max_rmse?: number;
  min_agreement?: number;
  /** A version with fewer rows to judge by is passed over. The default is 30. */
  min_rows?: number;
  /** How far back the calls go. The default is 7. */
  days?: number;
};

/** In a monitor's kind_meta. */
export type MonitorSettings = {
  experimentId: string;
  prefix: string;
  name: string;
  recipients?: string[];
  columns?: string[];
  catcols?: string[];
  ci?: number;
  label?: string;
  quality?: QualityLimits;
};

/** In data/, hidden. */
export function artifactsFolder(experimentId: string): string {
  return `.experiments/${experimentId}/`;
}

/** A monitor logs to one run, which this request id starts or finds. */
export function monitorRun(monitorId: string): string {
  return `monitor ${monitorId}`;
}

/** For text that may have the characters that names reserve, as MLflow's names do. */
export function escapeName(text: string): string {
  return text.replace(
    /[@^[\]{}*]|%(?=[\dA-F]{2})/g,
    (each) => `%${each.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

export function unescapeName(name: string): string {
  return name.replace(/%(25|40|5[BDE]|7[BD]|2A)/g, (_, code: string) =>
    String.fromCharCode(parseInt(code, 16)),
  );
}
