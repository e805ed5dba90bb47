export { ControlPlane } from './control-plane.js';
export { buildImages } from './images.js';
