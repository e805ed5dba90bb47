// Estimators that remember the values of X that they were trained on, and predict that list.
// They take these keyword arguments: `port`, of a gate at which the training waits, and `marker`, the path of a file.
// The fit_transform that makes that file gives a value that cannot be sent, so it fails after it has stored its version.

import { python, scratchPath } from './shared.js';

const JAVASCRIPT = `
import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
export default class Learner {
  constructor({ label }) { Object.assign(this, { seen: [label] }); }
  async partialFit(x, _y, { port } = {}) {
    if (port) await once(connect(port, '127.0.0.1'), 'data');
    if (this.seen[0] === 'broken') throw new Error('This estimator is broken.');
    this.seen.push(...x.flat());
  }
  fit(x, y, kwargs) { return this.partialFit(x, y, kwargs); }
  async fitTransform(x, y, kwargs = {}) {
    await this.fit(x, y, kwargs);
    if (!kwargs.marker || existsSync(kwargs.marker)) return x;
    writeFileSync(kwargs.marker, '');
    return Symbol();
  }
  predict() { return this.seen; }
  score() { return 1; }
}`;

const PYTHON = `
import os, socket, numpy
from sklearn.base import BaseEstimator
class Learner(BaseEstimator):
    def __init__(self, label, depth=0):
        self.label, self.depth = label, depth
    def partial_fit(self, x, y=None, port=None):
        if port:
            socket.create_connection(('127.0.0.1', port)).recv(1)
        if self.label == 'broken':
            raise ValueError('This estimator is broken.')
        self.seen_ = self.predict(x) + numpy.ravel(x).tolist()
        return self
    def fit(self, x, y=None, port=None):
        vars(self).pop('seen_', None)
        return self.partial_fit(x, y, port)
    def fit_transform(self, x, y=None, port=None, marker=None):
        self.fit(x, y, port)
        if not marker or os.path.exists(marker):
            return x
        open(marker, 'w').close()
        return object()
    def predict(self, x):
        return getattr(self, 'seen_', [self.label])
    def score(self, x, y=None):
        return 1
for label in ('old', 'new', 'broken'):
    om.models.put(Learner(label), label)`;

/** For each runner, a function of a client. It gives one that puts the learner `old`, `new` or `broken` under a name. */
export const LEARNERS = {
  async Node() {
    const path = scratchPath('learner.mjs', JAVASCRIPT);
    return (om, label, name, options = {}) =>
      om.models.put(path, name, { parameters: { label }, ...options });
  },
  /** Python pickles them once, and they are copied from there. */
  async Python(source) {
    await python(source, PYTHON);
    return async (om, label, name, options = {}) => {
      const { kind, kindMeta } = await source.models.metadata(label);
      const bytes = await (await source.models.get(label)).bytes();
      return om.models.put(bytes, name, { kind, kindMeta, ...options });
    };
  },
};
