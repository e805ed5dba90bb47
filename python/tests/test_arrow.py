import datetime as dt
import io
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

from ohmline._tables import segments
from ohmline.errors import InvalidArgumentError

VALUES = [
    (pa.int8(), -1),
    (pa.uint64(), 2**64 - 1),
    (pa.float32(), 0.5),
    (pa.bool_(), True),
    (pa.string(), "é"),
    (pa.large_string(), "é"),
    (pa.binary(), b"\0"),
    (pa.date32(), dt.date(2025, 1, 2)),
    (pa.timestamp("ns", "Europe/Zurich"), 1),
    (pa.duration("ms"), 5),
    (pa.time64("ns"), 1),
    (pa.decimal128(10, 2), Decimal("1.50")),
    (pa.dictionary(pa.int8(), pa.string()), "a"),
    (pa.list_(pa.float32(), 2), [0.5, None]),
    (pa.list_(pa.uint8()), [1]),
    (pa.list_(pa.string()), ["a"]),
    (pa.struct({"a": pa.int16(), "b": pa.list_(pa.float64())}), {"a": 1, "b": [2.0]}),
    (pa.map_(pa.string(), pa.int64()), [("a", 1)]),
    (pa.null(), None),
]
TABLE = pa.table({str(kind): pa.array([value, None], kind) for kind, value in VALUES})


def test_an_arrow_table_comes_back_with_its_types(om):
    om.datasets.put(TABLE, "t")
    found = om.datasets.getl("t").to_arrow()
    assert found.schema == TABLE.schema
    assert found.equals(TABLE)
    assert om.datasets.getl("t", int8=5).to_arrow().equals(TABLE.slice(0, 0))
    assert om.datasets.get("t").iloc[0, :5].tolist() == [-1, 2**64 - 1, 0.5, True, "é"]


def test_a_polars_frame_comes_back_with_its_types(om):
    frame = pl.DataFrame(
        {
            "n": pl.Series([1, None], dtype=pl.Int16),
            "x": [np.nan, None],
            "s": ["a", None],
            "kind": pl.Series(["b", "a"], dtype=pl.Categorical),
            "size": pl.Series(["l", "s"], dtype=pl.Enum(["s", "m", "l"])),
            "at": [dt.datetime(2025, 1, 2, tzinfo=dt.UTC), None],
            "emb": pl.Series([[0.5, 1], [2, 3]], dtype=pl.Array(pl.Float32, 2)),
            "point": [{"x": 1, "tags": ["a"]}, None],
        }
    )
    om.datasets.put(frame, "t")
    om.datasets.put(frame.lazy(), "t")
    assert_frame_equal(om.datasets.getl("t").to_polars(), pl.concat([frame, frame]))
    assert [len(chunk) for chunk in om.datasets.getl("t").to_polars(chunksize=3)] == [3, 1]


def test_batches_go_in_as_one_version_and_come_out(om):
    table = pa.table({"n": range(10)})
    batches = table.to_batches(4)
    for source in (table.to_reader(4), iter(batches), batches):
        assert om.datasets.put(source, "t", replace=True).rows == 10
    assert list(om.datasets.getl("t").to_arrow(chunksize=4)) == batches
    with pytest.raises(InvalidArgumentError, match="n: string, and the first had n: int64"):
        om.datasets.put(iter([table, pa.table({"n": ["a"]})]), "t")
    assert len(om.datasets.revisions("t")) == 3


def test_a_pandas_table_comes_out_as_arrow(om):
    frame = pd.DataFrame(
        {"n": np.array([1], "int8"), "kind": pd.Categorical(["a"]), "tags": [["a"]], "mixed": [["a", 1]]},
        pd.Index([7], name="id"),
    )
    om.datasets.put(frame, "t")
    table = om.datasets.getl("t").to_arrow()
    assert table.to_pylist() == [{"id": 7, "n": 1, "kind": "a", "tags": ["a"], "mixed": '["a", 1]'}]
    assert (table["n"].type, pa.types.is_dictionary(table["kind"].type)) == (pa.int8(), True)


def run(om, code):
    program = f"import ohmline, sys; om = ohmline.Omega(bucket={om.bucket!r})\n{code}"
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)


def test_neither_needs_pandas(om):
    code = """
class Refusing:
    def find_spec(self, name, *_):
        if name == "pandas":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Refusing())
import polars
om.datasets.put(polars.DataFrame({"n": [1, 2], "v": [[0.5], [1.5]]}), "t")
print(om.datasets.getl("t", n=2).to_polars().rows())
"""
    ended = run(om, code)
    assert ended.stdout == "[(2, [1.5])]\n", ended.stderr


def test_arrow_reads_no_memory_or_file_that_python_owns(om, monkeypatch):
    """Its threads would need the interpreter to let go of those, and abort the process if that is ending."""
    om.datasets.put(pa.table({"n": [1]}), "t")
    sources, open_file = [], pq.ParquetFile

    def noting(source, **options):
        sources.append(isinstance(source, pa.BufferReader | pa.OSFile))
        return open_file(source, **options)

    monkeypatch.setattr(pq, "ParquetFile", noting)
    frames = [om.datasets.get("t"), om.datasets.getl("t").value, *om.datasets.get("t", chunksize=1)]
    assert (len(frames), sources) == (3, [True] * 3)

    sink = io.BytesIO()
    pq.write_table(pa.table({"n": [1]}), sink)
    content = sink.getvalue()
    holders = sys.getrefcount(content)
    file = segments.in_memory([content])
    assert (sys.getrefcount(content), file.metadata.num_rows) == (holders, 1)
