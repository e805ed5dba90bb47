"""Stores one table of an awkward shape, and reads it in each way that users do.

The arguments are the shape and a factor for its rows.
"""

import functools
import json
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

import ohmline as om

shape, factor = sys.argv[1], int(sys.argv[2])
random = np.random.default_rng(0)
seconds: dict[str, float] = {}


def timed(what: str, work: Callable[[], Any]) -> Any:
    start = time.perf_counter()
    result = work()
    seconds[what] = seconds.get(what, 0) + time.perf_counter() - start
    return result


def part(number: int) -> Any:
    """`key` is in no order, and a row's other values begin with it."""
    rows = {"embeddings": 20_000, "pictures": 2000, "wide": 1000, "widest": 10}[shape]
    keys = random.permutation(rows) * factor + number
    if shape == "pictures":
        return pd.DataFrame(
            {"key": keys, "value": [int(key).to_bytes(4) + random.bytes(199_996) for key in keys]}
        )
    width = {"embeddings": 384, "wide": 5000, "widest": 20_000}[shape]
    matrix = random.random((rows, width), np.float32 if shape == "embeddings" else np.float64)
    matrix[:, 0] = keys
    if shape == "embeddings":
        return pd.DataFrame({"key": keys, "value": list(matrix)})
    matrix[:, -1] = keys
    return pd.DataFrame(matrix, columns=["key", *(f"x{place}" for place in range(width - 2)), "value"])


def keys_in(chunks: Iterable[Any]) -> list[int]:
    keys = []
    for chunk in chunks:
        marks = [
            int.from_bytes(cell[:4]) if shape == "pictures" else np.ravel(cell)[0] for cell in chunk.value
        ]
        assert marks == chunk.key.tolist()
        keys += marks
    return keys


count = 0
for number in range(factor):
    frame = part(number)
    count += len(frame)
    timed("put", functools.partial(om.datasets.put, frame, shape))
del frame
table, size = om.datasets.getl(shape), {"embeddings": 5000, "pictures": 64}.get(shape, 1000)
assert len(timed("head(5)", lambda: keys_in([table.head(5).value]))) == 5
assert len(timed("iterchunks", lambda: keys_in(table.iterchunks(size)))) == count
assert len(timed("half", lambda: keys_in(table[table.key % 2 == 0].iterchunks(size)))) == count // 2
assert timed("sort", lambda: keys_in(om.datasets.getl(shape).sort("key").iterchunks(size))) == list(
    range(count)
)
with tempfile.TemporaryDirectory() as folder:
    path = os.path.join(folder, "table.parquet")
    timed("export", lambda: om.datasets.export_file(shape, path))
    assert pq.read_metadata(path).num_rows == count
if shape == "embeddings":
    assert len(timed("getl().value", lambda: table.value)) == count
    assert len(timed("near", lambda: om.datasets.getl(shape, value__near=np.ones(384)).head(10).value)) == 10
megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
print(json.dumps({"seconds": seconds, "megabytes": megabytes}))
