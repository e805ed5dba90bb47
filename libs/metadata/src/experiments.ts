// Where experiments lie in the store.

export const EXPERIMENTS_FOLDER = 'experiments/';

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
