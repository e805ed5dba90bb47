export { ControlPlane } from './control-plane.js';
export { imageContent } from './image-content.js';
