"""Puts and gets the same embeddings as an array and as a column, in turn."""

import json
import time

import numpy as np
import pandas as pd

import ohmline as om

milliseconds: dict[str, list[float]] = {}
for turn in range(8):
    matrix = np.random.default_rng(turn).random((20_000, 384), np.float32)
    for form, value in {"array": matrix, "column": pd.DataFrame({"emb": list(matrix)})}.items():
        start = time.perf_counter()
        om.datasets.put(value, form, replace=True)
        middle = time.perf_counter()
        found = om.datasets.get(form)
        end = time.perf_counter()
        np.testing.assert_array_equal(found if form == "array" else np.stack(found.emb), matrix, strict=True)
        # The first turn loads the libraries.
        if turn > 0:
            milliseconds.setdefault(f"put {form}", []).append(1000 * (middle - start))
            milliseconds.setdefault(f"get {form}", []).append(1000 * (end - middle))
print(json.dumps(milliseconds))
