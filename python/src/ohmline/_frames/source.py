"""Runs plans."""

from __future__ import annotations

import base64
import json
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from .._connection import Connection, Json
from .._store.files import Download
from ..errors import InvalidArgumentError


@dataclass(frozen=True)
class Source:
    """A plan, and where to send it."""

    connection: Connection
    plan: Json
    metadata: Json = field(default_factory=dict)
    """The kind and kind_meta, which say what pandas object to make."""

    def then(self, **step: Any) -> Source:
        return replace(self, plan={**self.plan, "steps": [*self.plan.get("steps", ()), step]})

    def plan_for(self, connection: Connection) -> Json:
        """A plan names datasets of whichever bucket it is sent to, so it must be sent to its own."""
        own, other = self.connection.endpoint, connection.endpoint
        if (own.url, own.bucket) != (other.url, other.bucket):
            raise InvalidArgumentError(
                f"The frame is of the bucket {own.bucket!r}. Promote its dataset, or use .value."
            )
        return self.plan

    def inspect(self, explain: bool = False) -> Json:
        return self.connection.call("QueryService/Inspect", {"plan": self.plan, "explain": explain})

    def read(self, kind: str | None = None) -> Any:
        import pyarrow as pa
        import pyarrow.parquet as pq

        with Download(self.connection, "QueryService/Query", {"plan": self.plan}) as answer:
            file = pq.ParquetFile(pa.BufferReader(b"".join(iter(lambda: answer.read(2**22), b""))))
        return self._to_python(file, file.read(), kind, 0)

    def chunks(self, size: int, kind: str | None = None) -> Iterator[Any]:
        """A Parquet file is read from its end, so the answer goes to disk first."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        if size < 1:
            raise InvalidArgumentError("A chunk has at least 1 row.")
        with tempfile.TemporaryFile() as spooled:
            with Download(self.connection, "QueryService/Query", {"plan": self.plan}) as answer:
                shutil.copyfileobj(answer, spooled, 2**20)
            file = pq.ParquetFile(spooled, pre_buffer=False)
            for number, batch in enumerate(file.iter_batches(size)):
                yield self._to_python(file, pa.Table.from_batches([batch]), kind, number * size)

    def _to_python(self, file: Any, table: Any, kind: str | None, first_row: int) -> Any:
        from .._tables import columns, results

        schemas = json.loads(base64.b64decode(file.metadata.metadata[b"ohmline.table"]))["columns"]
        cells = [
            columns.Column(schema, column.cast(columns.physical_type(schema)))
            for schema, column in zip(schemas, table.columns, strict=True)
        ]
        value = results.to_python(cells, {**self.metadata, "kind": kind})
        if first_row and not isinstance(value, list) and not any(schema.get("index") for schema in schemas):
            value.index += first_row
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds no key. Whoever loads it uses their own."""
        return _reattached, (self.connection.endpoint.bucket, self.plan, self.metadata)

    def __deepcopy__(self, _memo: Any) -> Source:
        return self


def _reattached(bucket: str, plan: Json, metadata: Json) -> Source:
    from .._omega import default_client

    return Source(default_client()[bucket]._connection, plan, metadata)
