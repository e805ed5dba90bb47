"""Puts, filters, groups, sorts and reads back so many million rows, never holding more than a million."""

import json
import sys
import time
from collections.abc import Callable

import numpy as np
from work import MILLION, orders

import ohmline as om

millions, name = int(sys.argv[1]), f"table-{sys.argv[1]}"
seconds: dict[str, float] = {}
expected = {"few": 0, "quantity": 0}


def timed(what: str, work: Callable[[], object]) -> None:
    start = time.perf_counter()
    work()
    seconds[what] = seconds.get(what, 0) + time.perf_counter() - start


def put(part: int) -> None:
    frame = orders(part)
    expected["few"] += int((frame.price < 0.01).sum())
    expected["quantity"] += int(frame.quantity.sum())
    timed("put", lambda: om.datasets.put(frame, name))


def filter_rows() -> None:
    assert len(om.datasets.get(name, price__lt=0.01)) == expected["few"]


def group() -> None:
    totals = om.datasets.getl(name).groupby("customer").agg({"quantity": "sum", "price": "mean"})
    assert totals.quantity_sum.sum() == expected["quantity"]


def sort() -> None:
    last, rows = -np.inf, 0
    for chunk in om.datasets.getl(name).sort("score").iterchunks(MILLION):
        assert chunk.score.is_monotonic_increasing
        assert chunk.score.iloc[0] >= last
        last, rows = chunk.score.iloc[-1], rows + len(chunk)
    assert rows == millions * MILLION


def read() -> None:
    assert (
        sum(chunk.quantity.sum() for chunk in om.datasets.get(name, chunksize=MILLION))
        == expected["quantity"]
    )


for part in range(millions):
    put(part)
for what, work in {"filter to 1%": filter_rows, "group": group, "sort and read": sort, "read": read}.items():
    timed(what, work)
print(json.dumps(seconds))
