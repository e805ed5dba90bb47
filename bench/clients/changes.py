"""Upserts and deletes 1,000 recent rows of a table of so many million."""

import json
import sys
import time

from work import MILLION, orders

import ohmline as om

millions, name = int(sys.argv[1]), f"orders-{sys.argv[1]}"
for part in range(millions):
    frame = orders(part).reset_index(drop=True)
    om.datasets.put(frame, name)
seconds: dict[str, list[float]] = {"upsert": [], "delete": []}
for turn in range(1, 6):
    rows = frame.iloc[MILLION - 1000 * turn :][:1000].assign(quantity=-1).reset_index(drop=True)
    start = time.perf_counter()
    om.datasets.upsert(rows, name, on="number")
    seconds["upsert"].append(time.perf_counter() - start)
    assert len(om.datasets.getl(name, quantity=-1)) == 1000
    start = time.perf_counter()
    stored = om.datasets.delete(name, number__between=[rows.number.min(), rows.number.max()])
    seconds["delete"].append(time.perf_counter() - start)
    assert stored.rows == millions * MILLION - 1000 * turn
print(json.dumps(seconds))
