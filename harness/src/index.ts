export { Cluster } from './cluster.js';
export { cleanEnvironment, OM, Program, ROOT } from './program.js';
export { ControlPlane } from './kubernetes/control-plane.js';
export { clientTools, controlPlaneTools, hadolint, imageContent } from './kubernetes/tools.js';
export { environmentWith } from './python-environment.js';
