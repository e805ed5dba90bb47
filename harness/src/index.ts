export { Cluster } from './cluster.js';
export { cleanEnvironment, OM, Program, ROOT } from './program.js';
export { ControlPlane } from './kubernetes/control-plane.js';
export { imageContent } from './kubernetes/image-content.js';
export { hadolint, tool } from './tools.js';
export { environmentWith } from './python-environment.js';
