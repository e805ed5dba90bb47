"""The values that the release stores, and that a later one must give back."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd

SERIES = pd.Series([1.5, None, -2.0], index=["a", "b", "c"], name="share")
ARRAY = np.arange(24, dtype="int16").reshape(2, 3, 4)
FILE = bytes(range(256)) * 10_000
DOCUMENTS = [{"big": 2**70, "when": dt.datetime(2025, 1, 2, 3, 4, 5)}, {"nested": {"$key": [None, b"\x00"]}}]
NOTEBOOK_CODE = "len(om.datasets.get('train'))"


def orders(part):
    """Three rows with a column of each type."""
    columns = {
        "flag": [True, False, True],
        "count": [part, -(2**63), 2**63 - 1],
        "unsigned": np.array([0, 1, 2**64 - 1], dtype="uint64"),
        "price": [0.1, float("nan"), float("inf")],
        "text": ["Zürich", "", None],
        "bytes": [b"\x00", b"", b"\xff"],
        "day": [dt.date(2025, 1, 1 + part)] * 3,
        "time": pd.date_range("2025-03-30 01:00:00.000000001", periods=3, freq="h", tz="Europe/Zurich"),
        "wait": pd.to_timedelta([1, 2, None], unit="s"),
        "amount": [Decimal("1.10"), Decimal("-0.01"), None],
        "size": pd.Categorical(["s", "l", "s"], categories=["s", "m", "l"], ordered=True),
        "nested": [{"a": [1]}, [2], None],
    }
    return pd.DataFrame(columns, index=pd.Index([f"{part}-{row}" for row in range(3)], name="order"))
