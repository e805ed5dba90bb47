export * from './column-selection.js';
export * from './experiments.js';
export * from './kinds.js';
export * from './names.js';
export * from './package-source.js';
export * from './reference.js';
export * from './signature.js';
export * from './stores.js';
