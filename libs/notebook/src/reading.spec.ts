import { readNotebook } from './reading.js';

it.each([
  ['{"cells": [', /not JSON/],
  ['{"nbformat": 5}', /nbformat is wrong/],
  ['{"nbformat": 4, "nbformat_minor": 0, "metadata": {}, "cells": [{}]}', /cells.0.cell_type/],
])('a notebook such as %s is refused', (text, cause) => {
  expect(() => readNotebook(Buffer.from(text))).toThrow(cause);
});
