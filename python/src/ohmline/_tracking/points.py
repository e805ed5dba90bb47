"""Metrics that are floats travel in columns, which takes a fraction of the time that records do."""

from __future__ import annotations

import base64
import datetime as dt
import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

from .._connection import Json
from .._values import encode

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.timezone.utc)


class Point(NamedTuple):
    key: str
    extra: Json | None
    """Encoded. Points that have the same fields share this object."""
    value: float
    step: float
    """NaN for none."""
    time: float
    """In seconds since 1970."""


def in_columns(logged: Sequence[Json | Point]) -> Json:
    """The fields of a LogRequest."""
    series: dict[tuple[str, int], list[int]] = {}
    for position, each in enumerate(logged):
        if isinstance(each, Point):
            series.setdefault((each.key, id(each.extra)), []).append(position)
    records = [each for each in logged if not isinstance(each, Point)]
    return {"records": records, "points": [_columns(logged, each) for each in series.values()] or None}


def as_record(logged: Json | Point) -> Json:
    """Its time is rounded as the server rounds a point's, so a request is the same in either form."""
    if not isinstance(logged, Point):
        return logged
    time = _EPOCH + dt.timedelta(milliseconds=math.floor(logged.time * 1000 + 0.5))
    step = None if math.isnan(logged.step) else logged.step
    record = {"event": "metric", "key": logged.key, "value": encode(logged.value), "step": step}
    return {**record, "dt": time.isoformat(), "extra": logged.extra}


def _columns(logged: Sequence[Json | Point], positions: list[int]) -> Json:
    keys, extras, values, steps, times = zip(*(logged[position] for position in positions), strict=True)
    columns = {"values": values, "steps": steps, "times": times, "positions": positions}
    layout = struct.Struct(f"<{len(positions)}d")
    packed = {name: base64.b64encode(layout.pack(*column)).decode() for name, column in columns.items()}
    return {"key": keys[0], "extra": extras[0], **packed}
