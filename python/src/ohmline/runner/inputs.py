"""The X and Y of a task."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

from .._connection import Json
from .._frames.source import Source
from .._omega import Omega
from .._store.datasets import Datasets
from .._values import decode
from ..errors import InvalidArgumentError


class TaskDatasets(Datasets):
    """Backends take X and Y by name. Here those names give what the worker has checked, or a chunk of it."""

    def __init__(self, omega: Omega, inputs: list[Json]) -> None:
        super().__init__(omega, omega.datasets._connection, omega.datasets.prefix)
        self._inputs = inputs
        self._chunk: dict[str, Any] = {}

    def get(self, name: str | None = None, /, *masks: Any, **kwargs: Any) -> Any:
        if name in self._chunk:
            return self._chunk[name]
        found = next((each for each in self._inputs if each["name"] == name), None)
        if found is None or ("dataset" in found and (masks or kwargs)):
            return super().get(name, *masks, **kwargs)
        return read_whole(self._omega, found)

    def chunks(self, size: int) -> Iterator[tuple[Any, Any]]:
        """X and Y side by side."""
        for parts in itertools.zip_longest(*(self._chunks_of(each, size) for each in self._inputs)):
            if any(part is None for part in parts) or len(parts[0]) != len(parts[-1]):
                raise InvalidArgumentError("X and Y differ in their number of rows. Give each row its label.")
            self._chunk = {each["name"]: part for each, part in zip(self._inputs, parts, strict=True)}
            yield parts[0], parts[1] if len(parts) > 1 else None

    def _chunks_of(self, source: Json, size: int) -> Any:
        if "plan" in source:
            return Source(self._connection, source["plan"]).chunks(size)
        return super().get(source["dataset"], columns=source.get("columns"), chunksize=size)


def read_whole(omega: Omega, source: Json) -> Any:
    if "dataset" in source:
        return omega.datasets.get(source["dataset"], columns=source.get("columns"))
    if "plan" in source:
        return Source(omega._connection, source["plan"]).read()
    if "rows" not in source:
        return decode(source.get("value"))
    import pandas

    # Estimators know a missing value as NaN.
    rows = [[math.nan if cell is None else cell for cell in decode(row)] for row in source["rows"]]
    return pandas.DataFrame(rows, columns=source["columns"])
