export { configOf } from './config.js';
export * from './format.js';
export { hasParameter, INJECTED_JOB, INJECTED_PARAMETERS, literalOf, withVariables } from './parameters.js';
export { readNotebook } from './reading.js';
