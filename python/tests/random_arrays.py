"""Random Arrow types, each with values and with what Ohmline must read them as."""

import datetime as dt
import math
import struct
import uuid
from collections.abc import Callable
from decimal import Context, Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
NAMES = ["a", "A", "2025", "2024", 'é "x"', "$int", "__proto__", "list", "array"]
TEXTS = ["", "NA", "\ufeffmark", "Plzeň 😀", "\0", "x" * 40]


class Kind(NamedTuple):
    type: pa.DataType
    draw: Callable
    """Gives a value for pyarrow, and the one that is expected back."""


def same(kind, draw):
    return Kind(kind, lambda: (draw(),) * 2)


def integers(rng, _):
    kind = np.dtype(rng.choice(["int", "uint"]) + rng.choice(["8", "16", "32", "64"]))
    low, high = int(np.iinfo(kind).min), int(np.iinfo(kind).max)
    return same(pa.from_numpy_dtype(kind), lambda: rng.choice([low, high, 0, rng.randint(low, high)]))


def floats(rng, _):
    kind = np.dtype(rng.choice(["float16", "float32", "float64"]))

    def draw():
        odd = np.frombuffer(rng.randbytes(kind.itemsize), kind)[0]
        value = kind.type(rng.choice([2.0, -0.0, math.inf, math.nan, odd]))
        return value, float(value)

    return Kind(pa.from_numpy_dtype(kind), draw)


def decimals(rng, _):
    make, most = rng.choice([(pa.decimal32, 9), (pa.decimal64, 18), (pa.decimal128, 38), (pa.decimal256, 76)])
    precision = rng.randint(1, most)
    scale, largest = rng.randint(0, precision), 10**precision - 1

    def draw():
        unscaled = rng.choice([largest, -largest, -1, rng.randint(-largest, largest)])
        return Decimal(unscaled).scaleb(-scale, Context(prec=80))

    return same(make(precision, scale), draw)


def texts(rng, _):
    return same(rng.choice([pa.string(), pa.large_string(), pa.string_view()]), lambda: rng.choice(TEXTS))


def binaries(rng, _):
    if rng.random() < 0.3:
        return same(pa.binary(5), lambda: rng.randbytes(5))
    kind = rng.choice([pa.binary(), pa.large_binary(), pa.binary_view()])
    return same(kind, lambda: rng.randbytes(rng.choice([0, 3, 20])))


def dates(rng, _):
    kind = rng.choice([pa.date32(), pa.date64()])
    return same(kind, lambda: dt.date.fromordinal(rng.randint(1, dt.date.max.toordinal())))


def counted(rng, unit, seconds):
    return rng.randint(-seconds * UNITS[unit], seconds * UNITS[unit])


def timestamps(rng, _):
    unit, zone = rng.choice([*UNITS]), rng.choice([None, "UTC", "Asia/Tokyo", "-03:30"])

    def draw():
        count = counted(rng, unit, 2 * 10**9)
        time = pd.Timestamp(np.datetime64(count, unit))
        return count, time.tz_localize("UTC").tz_convert(zone) if zone else time

    return Kind(pa.timestamp(unit, zone), draw)


def durations(rng, _):
    unit = rng.choice([*UNITS])
    return Kind(
        pa.duration(unit), lambda: (n := counted(rng, unit, 10**9), pd.Timedelta(np.timedelta64(n, unit)))
    )


def times_of_day(rng, is_parquet):
    unit = rng.choice([*UNITS])

    def draw():
        count = abs(counted(rng, unit, 86_399))
        seconds, rest = divmod(count, UNITS[unit])
        fraction = f".{rest * 10**9 // UNITS[unit]:09}".rstrip("0").rstrip(".")
        text = f"{dt.time(seconds // 3600, seconds // 60 % 60, seconds % 60)}{fraction}"
        return count, text if is_parquet else pd.Timedelta(np.timedelta64(count, unit))

    return Kind((pa.time32 if unit in ("s", "ms") else pa.time64)(unit), draw)


def booleans(rng, _):
    return same(pa.bool_(), lambda: rng.random() < 0.5)


SCALARS = [integers, floats, decimals, texts, binaries, dates, timestamps, durations, times_of_day, booleans]


def optional(rng, kind):
    return Kind(kind.type, lambda: (None, None) if rng.random() < 0.2 else kind.draw())


def random_kind(rng, is_parquet, depth):
    shape = rng.choice(["scalar", "list", "large list", "fixed list", "struct", "map"]) if depth else "scalar"
    if shape == "scalar":
        return optional(rng, rng.choice(SCALARS)(rng, is_parquet))
    if shape == "struct":
        parts = {
            name: random_kind(rng, is_parquet, depth - 1) for name in rng.sample(NAMES, rng.randint(1, 3))
        }

        def draw_struct():
            drawn = {name: part.draw() for name, part in parts.items()}
            return tuple({name: pair[side] for name, pair in drawn.items()} for side in (0, 1))

        return optional(rng, Kind(pa.struct({name: part.type for name, part in parts.items()}), draw_struct))
    item = random_kind(rng, is_parquet, depth - 1)

    def draw():
        drawn = [item.draw() for _ in range(2 if shape == "fixed list" else rng.randint(0, 3))]
        given, expected = ([pair[side] for pair in drawn] for side in (0, 1))
        if shape != "map":
            return given, expected
        keys = rng.sample(NAMES, len(drawn))
        return list(zip(keys, given, strict=True)), dict(zip(keys, expected, strict=True))

    kind = {
        "list": pa.list_(item.type),
        "large list": pa.large_list(item.type),
        "fixed list": pa.list_(item.type, 2),
        "map": pa.map_(pa.string(), item.type),
    }[shape]
    # pyarrow writes no missing list of a fixed size to Parquet.
    return Kind(kind, draw) if shape == "fixed list" else optional(rng, Kind(kind, draw))


def random_column(rng, rows, is_parquet, depth):
    """An array, and the values that are expected of it."""
    if rng.random() < 0.05:
        ids = [uuid.UUID(bytes=rng.randbytes(16)) for _ in range(rows)]
        return pa.array([each.bytes for each in ids], pa.uuid()), [str(each) for each in ids]
    kind = random_kind(rng, is_parquet, depth)
    drawn = [kind.draw() for _ in range(rows)]
    array = pa.array([given for given, _ in drawn], kind.type)
    is_coded = kind.type in (pa.string(), pa.int64(), pa.binary()) and rng.random() < 0.5
    return array.dictionary_encode() if is_coded else array, [expected for _, expected in drawn]


def comparable(value, is_nested=False):
    """Tells 2.0 from 2 inside a value, -0.0 from 0.0, and one zone or order of keys from another."""
    if isinstance(value, dict):
        return "dict", [(key, comparable(part, True)) for key, part in value.items()]
    if isinstance(value, list):
        return [comparable(item, True) for item in value]
    if not is_nested and pd.isna(value):
        return None
    if isinstance(value, float) and (
        is_nested or not value.is_integer() or math.copysign(1, value) < 0 == value
    ):
        return "float", "nan" if math.isnan(value) else struct.pack("d", value)
    return (value, value.utcoffset()) if isinstance(value, dt.datetime) else value
