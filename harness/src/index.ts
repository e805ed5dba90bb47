export { Cluster, SERVICES } from './cluster.js';
export { eventually, PATIENCE_MS, within } from './eventually.js';
export { ObjectStoreServer } from './object-store.js';
export { buildRelease, checkHasRelease, RELEASED_COMMIT } from './release.js';
export { cleanEnvironment, OM, Program, ROOT } from './program.js';
export { ALOUD, hadolint, tool } from './tools.js';
export { environmentWith } from './python-environment.js';
