"""Random frames, and random steps that are applied to a lazy frame and to pandas alike."""

import operator

import numpy as np
import pandas as pd

import ohmline

WORDS = ["a", "B", "ab", "", "é", "a.b", "$x", ".*", "it's"]
COMPARISONS = {
    "eq": operator.eq,
    "ne": operator.ne,
    "gt": operator.gt,
    "gte": operator.ge,
    "lt": operator.lt,
    "le": operator.le,
}


def random_frame(rng, rows):
    def column(values, missing=None):
        return [missing if rng.random() < 0.15 else rng.choice(values) for _ in range(rows)]

    days = pd.date_range("2023-12-28 22:00", periods=12, freq="31h", tz="Asia/Tokyo").tolist()
    frame = pd.DataFrame(
        {
            "n": np.array([rng.randint(-4, 4) for _ in range(rows)], dtype="int64"),
            "big": np.array([2**53 + rng.randint(0, 3) for _ in range(rows)], dtype="int64"),
            "x": np.array(column([-2.5, -1.0, 0.0, 0.5, 1.0, 3.25], np.nan), dtype="float64"),
            "word": pd.Series(column(WORDS), dtype="str"),
            "when": pd.Series(column(days, pd.NaT), dtype="datetime64[ns, Asia/Tokyo]"),
            "flag": np.array([rng.random() < 0.5 for _ in range(rows)], dtype=bool),
        }
    )
    labels = rng.sample(range(100), rows)
    return frame.set_axis(rng.choice([range(rows), labels, sorted(f"r{label}" for label in labels)]))


def random_filter(rng, frame, depth=0):
    """A Q, and the mask that pandas makes of the same."""
    if depth < 3 and rng.random() < 0.4:
        (one, first), (other, second) = (
            random_filter(rng, frame, depth + 1),
            random_filter(rng, frame, depth + 1),
        )
        return rng.choice([(one & other, first & second), (one | other, first | second), (~one, ~first)])
    name = rng.choice(list(frame.columns))
    column = frame[name]
    values = column.dropna().tolist()
    choices = {"isnull": (True, column.isna())}
    if values:
        value, other = rng.choice(values), rng.choice(values)
        many = [value, other] * rng.choice([1, 20])
        choices |= {key: (value, compare(column, value)) for key, compare in COMPARISONS.items()}
        choices |= {"in": (many, column.isin(many)), "nin": (many, ~column.isin(many))}
        choices["between"] = ((value, other), column.between(value, other))
        if isinstance(value, str):
            choices |= {key: (value, getattr(column.str, key)(value)) for key in ("startswith", "endswith")}
            choices["contains"] = (value, column.str.contains(value, regex=False))
    key = rng.choice(list(choices))
    return ohmline.Q(**{f"{name}__{key}": choices[key][0]}), choices[key][1].fillna(False).astype(bool)


def numeric(frame):
    return [name for name in frame.columns if frame[name].dtype.kind in "if" and not name.startswith("big")]


def query(rng, lazy, frame, _others):
    condition, mask = random_filter(rng, frame)
    return lazy.query(condition), frame[mask]


def sort(rng, lazy, frame, _others):
    names = rng.sample(list(frame.columns), min(2, frame.shape[1]))
    ascending = [rng.random() < 0.5 for _ in names]
    keys = [("+" if up else "-") + name for name, up in zip(names, ascending, strict=True)]
    return lazy.sort(keys), frame.sort_values(names, ascending=ascending, kind="stable")


def positions(rng, lazy, frame, _others):
    bound = lambda: rng.choice([None, rng.randint(-len(frame) - 2, len(frame) + 2)])  # noqa: E731
    key = slice(bound(), bound(), rng.choice([None, None, 2, -1, -3]))
    if len(frame) and rng.random() < 0.3:
        key = [rng.randrange(-len(frame), len(frame)) for _ in range(len(frame))]
    return lazy.iloc[key], frame.iloc[key]


def ends(rng, lazy, frame, _others):
    count = rng.randint(0, len(frame) + 1)
    return rng.choice(
        [
            (lazy.head(count), frame.head(count)),
            (lazy.tail(count), frame.tail(count)),
            (lazy.skip(count), frame.iloc[count:]),
        ]
    )


def labels(rng, lazy, frame, _others):
    if frame.empty or not frame.index.is_unique:
        return lazy, frame
    first, last = (rng.choice(frame.index.tolist()) for _ in range(2))
    key = rng.choice([slice(first, last), slice(first, None), slice(None, last), [last, first]])
    return lazy.loc[key], frame.loc[key]


def select(rng, lazy, frame, _others):
    names = rng.sample(list(frame.columns), rng.randint(min(3, frame.shape[1]), frame.shape[1]))
    return lazy[names], frame[names]


def arithmetic(rng, lazy, frame, _others):
    if not numeric(frame):
        return lazy, frame
    one, other = rng.choice(numeric(frame)), rng.choice(numeric(frame))
    formula = rng.choice(
        [
            lambda rows: rows[one] * 2 - rows[other],
            lambda rows: rows[one] // -3 + rows[other] % 2,
            lambda rows: abs(rows[one]) ** 2 / 4,
            lambda rows: rows[one] > rows[other],
        ]
    )
    lazy["z"] = formula(lazy)
    return lazy, frame.assign(z=formula(frame))


def merge(rng, lazy, frame, others):
    other_lazy, other = others
    keys = [name for name in rng.sample(["n", "word", "big", "when"], rng.randint(1, 2)) if name in frame]
    if not keys or len(frame) > 60 or any(name.endswith("_y") for name in frame):
        return lazy, frame
    how, names = rng.choice(["inner", "left", "right", "outer"]), [*keys, "x"]
    # pandas would round integers to floats where a row is missing, and Ohmline does not.
    left = [name for name in frame if name in keys or name not in ("big", "flag", "z")]
    rows = [frame[left].assign(left=range(len(frame))), other[names].assign(right=range(len(other)))]
    # Within one key pandas promises no order, so it is given the one that Ohmline promises.
    order = {"right": ["right", "left"], "outer": [*keys, "left", "right"]}.get(how, ["left", "right"])
    merged = rows[0].merge(rows[1], on=keys, how=how).sort_values(order, ignore_index=True)
    return lazy[left].merge(other_lazy[names], on=keys, how=how), merged.drop(columns=["left", "right"])


def group(rng, lazy, frame):
    keys = rng.sample(list(frame.columns), min(rng.randint(1, 2), frame.shape[1]))
    names = ["sum", "mean", "min", "max", "std", "first", "last", "count"]
    wanted = {name: rng.sample(names, 3) for name in numeric(frame) if name not in keys}
    if not wanted:
        return lazy.groupby(keys).count(), frame.groupby(keys).count()
    expected = frame.groupby(keys).agg(wanted)
    return lazy.groupby(keys).agg(wanted), expected.set_axis(
        ["_".join(pair) for pair in expected.columns], axis=1
    )


def statistics(rng, lazy, frame):
    if not numeric(frame):
        return lazy.value, frame
    lazy, frame = lazy[numeric(frame)], frame[numeric(frame)].astype(float)
    name = rng.choice(["mean", "min", "max", "std", "sum", "quantile", "cov", "describe"])
    if name == "quantile":
        return lazy.quantile([0.1, 0.5]), frame.quantile([0.1, 0.5]).set_axis(["p0.1", "p0.5"])
    if name == "describe":
        return lazy.describe(), frame.describe().loc[["mean", "std", "min", "max"]]
    if name == "cov":
        return lazy.cov(), frame.cov(min_periods=2)
    return getattr(lazy, name)(), getattr(frame, name)().add_suffix(f"_{name}").to_frame().T


STEPS = [query, query, sort, positions, ends, labels, select, arithmetic, merge]
