"""Moves tables to and from the store, as Parquet segments."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from .._blobs import downloads, uploads
from .._connection import Connection, Json
from .columns import Column, physical_type, widened

_SEGMENT_BYTES = 64 * 2**20
_SEGMENT_ROWS = 1_000_000
_ROW_GROUP_ROWS = 100_000


def upload(connection: Connection, columns: Sequence[Column]) -> Json:
    """Returns the fields of a put."""
    attached: list[bytes] = []
    blob_ids = [uploads.upload(connection, segment, attached) for segment in _encode(columns)]
    return {
        "table": {"columns": [column.schema for column in columns], "blobIds": blob_ids},
        "blobs": attached,
    }


def _encode(columns: Sequence[Column]) -> Iterator[bytes]:
    table = pa.table({f"c{position}": column.cells for position, column in enumerate(columns)})
    step = max(1, min(_SEGMENT_ROWS, table.num_rows * _SEGMENT_BYTES // max(table.nbytes, 1)))
    # A dictionary pays for text. For numbers it costs more time than it saves in space.
    text_fields = [field.name for field in table.schema if pa.types.is_large_string(field.type)]
    for start in range(0, table.num_rows, step):
        sink = pa.BufferOutputStream()
        pq.write_table(
            table.slice(start, step),
            sink,
            row_group_size=_ROW_GROUP_ROWS,
            compression="snappy",
            use_dictionary=text_fields,
            store_schema=False,
        )
        yield sink.getvalue().to_pybytes()


def download(connection: Connection, manifest: Json, lease: str | None) -> list[Column]:
    schemas: list[Json] = manifest.get("columns", [])
    chunks: list[list[pa.Array]] = [[] for _ in schemas]
    for segment in manifest.get("segments", []):
        fields: list[Json] = segment.get("fields", [])
        content = b"".join(downloads.download(connection, segment["blobId"], segment.get("size", 0), lease))
        names = [field["name"] for field in fields if "name" in field]
        table = pq.ParquetFile(pa.BufferReader(content)).read(names).slice(0, segment["rows"])
        for target, field, schema in zip(chunks, fields, schemas, strict=True):
            if "name" in field:
                target.extend(widened(table[field["name"]], field, schema).chunks)
            else:
                target.append(pa.nulls(segment["rows"], physical_type(schema)))
    return [
        Column(schema, pa.chunked_array(parts, physical_type(schema)))
        for schema, parts in zip(schemas, chunks, strict=True)
    ]
