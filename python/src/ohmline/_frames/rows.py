"""What lazy frames and lazy series share: choosing rows, statistics, and evaluation."""

from __future__ import annotations

import json
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from .._connection import Json
from ..errors import InvalidArgumentError
from .expressions import Expression, literal, term_in, where
from .source import Source

R = TypeVar("R", bound="Rows")


def names_of(labels: Any) -> list[str]:
    """A column's name is its label as text."""
    is_single = isinstance(labels, str) or not hasattr(labels, "__iter__")
    return [str(label) for label in ([labels] if is_single else labels)]


def is_flags(key: Any) -> bool:
    """A list, an array or a Series with True or False for each row."""
    if isinstance(key, list):
        return bool(key) and all(isinstance(item, bool) or _holds_booleans(item) for item in key)
    return not isinstance(key, Expression) and _holds_booleans(key) and key.ndim == 1


def _holds_booleans(value: Any) -> bool:
    return getattr(getattr(value, "dtype", None), "kind", None) == "b"


def evaluated(source: Source, kind: str | None = None) -> Any:
    """For results that are small: a pandas object at once, whose ``value`` is the same again."""
    value = source.read(kind)
    if isinstance(value, list):
        return value
    from .evaluated import with_value

    return with_value(value)


def statistic(name: str) -> Callable[..., Any]:
    def method(self: Any, **options: Any) -> Any:
        return self.agg(name, **options)

    return method


class Rows(ABC):
    _kind: str | None = None
    _is_one_row = False
    """A single position or label was asked for."""

    @property
    @abstractmethod
    def _source(self) -> Source: ...

    @abstractmethod
    def _on(self: R, source: Source) -> R: ...

    @property
    def value(self) -> Any:
        """Runs the plan."""
        value = self._source.read(self._kind)
        if not self._is_one_row or len(value) != 1:
            return value
        return value[0] if isinstance(value, list) else value.iloc[0]

    def query(self: R, *masks: Expression, **filters: Any) -> R:
        return self._on(filtered(self._source, masks, filters))

    def head(self: R, n: int = 10) -> R:
        return self._at(slice(n))

    def tail(self: R, n: int = 10) -> R:
        return self._at(slice(-n, None) if n else slice(0))

    def skip(self: R, n: int) -> R:
        return self._at(slice(n, None))

    @property
    def iloc(self) -> _Indexer:
        """By position. A slice excludes its end."""
        return _Indexer(self._by_position)

    @property
    def loc(self) -> _Indexer:
        """By index. A slice includes its end."""
        return _Indexer(self._by_label)

    def iterchunks(self, chunksize: int = 100) -> Iterator[Any]:
        """Runs the plan once, and gives so many rows at a time, without holding them all."""
        return self._source.chunks(chunksize, self._kind)

    def agg(self, wanted: Any, lazy: bool = False) -> Any:
        """One row, with the columns ``<column>_<aggregation>``."""
        return self._result(self._source.then(aggregate={"measures": measures_of(wanted)}), lazy)

    mean, min, max, std, var, sum = map(statistic, ("mean", "min", "max", "std", "var", "sum"))

    def quantile(self, q: float | Sequence[float] = 0.5, lazy: bool = False) -> Any:
        shares = list(q) if isinstance(q, Iterable) else [q]
        return self._result(self._source.then(summary={"kind": "quantile", "quantiles": shares}), lazy)

    def describe(self, quantiles: Sequence[float] = (), lazy: bool = False) -> Any:
        return self._result(
            self._source.then(summary={"kind": "describe", "quantiles": list(quantiles)}), lazy
        )

    def correlation(self, lazy: bool = False) -> Any:
        return self._result(self._source.then(summary={"kind": "correlation"}), lazy)

    def covariance(self, lazy: bool = False) -> Any:
        return self._result(self._source.then(summary={"kind": "covariance"}), lazy)

    corr, cov = correlation, covariance

    def inspect(self, explain: bool = False) -> Json:
        """The real query, and for each dataset whether it is read from segments or through an index."""
        found = self._source.inspect(explain)
        return {
            "projection": [column.get("name", "") for column in found["columns"] if not column.get("index")],
            "query": found["sql"],
            "parameters": found.get("parameters", {}),
            "access": [
                {
                    key: json.loads(text) if key in ("pipeline", "explain") else text
                    for key, text in each.items()
                }
                for each in found["accesses"]
            ],
            "explain": found.get("explain", "specify explain=True"),
        }

    def __len__(self) -> int:
        counted = self._source.then(count={}).read("pandas.serows")
        return int(next(iter(counted)))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        import numpy

        return numpy.asarray(self.value, dtype=dtype)

    def take(self, indices: Any, axis: int = 0) -> Any:
        """Evaluates at once, as scikit-learn expects of the folds that it asks for."""
        return (self.iloc[:, indices] if axis else self.iloc[indices]).value

    def _result(self, source: Source, lazy: bool) -> Any:
        from .frame import MDataFrame

        return MDataFrame(source) if lazy else evaluated(source)

    def _by_position(self, key: Any) -> Any:
        return self._at(key)

    def _by_label(self, key: Any) -> Any:
        if isinstance(key, Expression):
            return self.query(key)
        if is_flags(key):
            return self._at(key)
        if isinstance(key, slice):
            ends = {
                end: literal(label)
                for end, label in (("first", key.start), ("last", key.stop))
                if label is not None
            }
            rows = self._on(self._source.then(locate={"range": ends}) if ends else self._source)
            return rows if key.step is None else rows._at(slice(None, None, key.step))
        is_list = not isinstance(key, str | bytes | tuple) and hasattr(key, "__iter__")
        if is_list:
            return self._on(self._source.then(locate={"labels": [literal(label) for label in key]}))
        rows = self._on(self._source.then(locate={"label": literal(key)}))
        rows._is_one_row = True
        return rows

    def _at(self: R, key: Any) -> R:
        if isinstance(key, slice):
            bounds = {name: getattr(key, name) for name in ("start", "stop", "step")}
            wanted = {name: _position(bound) for name, bound in bounds.items() if bound is not None}
            return self._on(self._source.then(slice=wanted) if wanted else self._source)
        if is_flags(key):
            if len(key) != (length := len(self)):
                raise InvalidArgumentError(
                    f"The mask has {len(key)} values. Give one for each of {length} rows."
                )
            key = [position for position, is_wanted in enumerate(key) if is_wanted]
        is_list = hasattr(key, "__iter__")
        rows = self._on(self._source.then(take=_runs(key if is_list else [key])))
        rows._is_one_row = not is_list
        return rows


class _Indexer:
    def __init__(self, find: Callable[[Any], Any]) -> None:
        self._find = find

    def __getitem__(self, key: Any) -> Any:
        return self._find(key)


def filtered(source: Source, masks: Sequence[Expression], filters: dict[str, Any]) -> Source:
    if not all(isinstance(mask, Expression) for mask in masks):
        raise InvalidArgumentError(
            "A query is masks, Q objects or keywords such as x__gt=5. Text is not parsed."
        )
    terms = [term_in(source, mask) for mask in masks] + ([where(filters)] if filters else [])
    return source.then(filter={"call": "and", "args": terms}) if terms else source


def measures_of(wanted: Any, columns: Sequence[str] = ()) -> list[Json]:
    if isinstance(wanted, dict):
        return [
            {"column": str(column), "function": name}
            for column, names in wanted.items()
            for name in names_of(names)
        ]
    return (
        measures_of(dict.fromkeys(columns, wanted))
        if columns
        else [{"function": name} for name in names_of(wanted)]
    )


def _position(value: Any) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise InvalidArgumentError(f"{value!r} is not a position. Use loc for labels.") from None


def _runs(key: Any) -> Json:
    items = key.tolist() if hasattr(key, "tolist") else list(key)
    starts: list[int] = []
    lengths: list[int] = []
    for position in map(_position, items):
        if starts and starts[-1] + lengths[-1] == position:
            lengths[-1] += 1
        else:
            starts.append(position)
            lengths.append(1)
    return {"starts": starts, "lengths": lengths}
