import datetime as dt
import random
import struct
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal
from random_arrays import comparable, random_column

import ohmline

pytestmark = [pytest.mark.shared_bucket, pytest.mark.filterwarnings("error::UserWarning")]

ENCODINGS = {
    "BOOLEAN": ["RLE"],
    "INT32": ["DELTA_BINARY_PACKED", "BYTE_STREAM_SPLIT"],
    "INT64": ["DELTA_BINARY_PACKED", "BYTE_STREAM_SPLIT"],
    "FLOAT": ["BYTE_STREAM_SPLIT"],
    "DOUBLE": ["BYTE_STREAM_SPLIT"],
    "BYTE_ARRAY": ["DELTA_LENGTH_BYTE_ARRAY", "DELTA_BYTE_ARRAY"],
    "FIXED_LEN_BYTE_ARRAY": ["DELTA_BYTE_ARRAY", "BYTE_STREAM_SPLIT"],
}


def write_arrow(table, path, new=pa.ipc.new_file, rows=None, **options):
    with new(path, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table, rows)


WRITERS = {"parquet": pq.write_table, "arrow": write_arrow}


@pytest.fixture
def read(om, tmp_path):
    """Writes a table or a frame as a file, and gives what Ohmline reads from that."""

    def read(table, extension, edit=lambda content: content, **options):
        path = tmp_path / f"t.{extension}"
        WRITERS[extension](pa.table(table), path, **options)
        path.write_bytes(edit(path.read_bytes()))
        om.datasets.import_file(path, "t", replace=True)
        return om.datasets.get("t")

    return read


def parquet_options(rng, table, path):
    options = {
        "compression": rng.choice(["none", "snappy", "gzip", "brotli", "zstd", "lz4"]),
        "data_page_version": rng.choice(["1.0", "2.0"]),
        "row_group_size": rng.choice([7, 1000]),
        "data_page_size": rng.choice([16, 2**20]),
        "write_batch_size": rng.choice([3, 1024]),
        "store_decimal_as_integer": rng.random() < 0.5,
        "write_page_checksum": rng.random() < 0.5,
        "use_dictionary": rng.random() < 0.4,
    }
    if options["use_dictionary"]:
        return options
    pq.write_table(table, path, **options)
    leaves = pq.read_metadata(path).schema
    encodings = {leaf.path: rng.choice(["PLAIN", *ENCODINGS[leaf.physical_type]]) for leaf in leaves}
    return {**options, "column_encoding": encodings}


@pytest.mark.parametrize("extension", WRITERS)
@pytest.mark.parametrize("seed", range(4))
def test_random_tables_are_read_exactly(read, tmp_path, extension, seed):
    rng = random.Random(seed)
    for _ in range(10):
        # Narrow and flat tables often have only plain columns, which take another way through the reader.
        rows, width, depth = rng.choice([0, 1, 40, 40, 300]), *rng.choice([(2, 0), (2, 0), (12, 0), (6, 3)])
        columns = {f"c{n}": random_column(rng, rows, extension == "parquet", depth) for n in range(width)}
        table = pa.table({name: array for name, (array, _) in columns.items()})
        options = (
            parquet_options(rng, table, tmp_path / "plan.parquet")
            if extension == "parquet"
            else {
                "new": rng.choice([pa.ipc.new_file, pa.ipc.new_stream]),
                "rows": rng.choice([7, None]),
                "compression": rng.choice([None, "lz4", "zstd"]),
            }
        )

        frame = read(table, extension, **options)

        for name, (array, expected) in columns.items():
            found = [comparable(value) for value in frame[name].tolist()]
            assert found == [comparable(value) for value in expected], (array.type, options)


@pytest.mark.parametrize("extension", WRITERS)
@pytest.mark.parametrize("nested", [{}, {"tags": [["a"], [], ["b"]]}], ids=["plain", "nested"])
@pytest.mark.parametrize(
    "index", [pd.RangeIndex(2021, 2024, name="year"), pd.RangeIndex(9, 0, -3), pd.Index([*"abc"], name="n")]
)
def test_an_index_is_kept(read, extension, nested, index):
    frame = pd.DataFrame({"n": [5, 7, 9], **nested}, index=index)
    assert_frame_equal(read(frame, extension), frame)


@pytest.mark.parametrize("extension", WRITERS)
def test_a_range_index_that_no_longer_fits_is_left_out(read, extension):
    table = pa.table(pd.DataFrame({"n": [5, 7, 9]}, index=pd.RangeIndex(2021, 2024)))
    assert read(table.slice(1), extension).n.to_dict() == {0: 7, 1: 9}


@pytest.mark.parametrize("extension", WRITERS)
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_period_is_read_as_pandas_shows_it(read, extension):
    frequencies = ["Y", "Y-JUN", "Q", "Q-MAR", "M", "2M", "W", "W-MON", "W-SAT", "B", "D", "h", "min", "s"]
    days = pd.to_datetime(["1969-11-28 03:04:05.123456789", "2025-07-01 23:59:59.000000001", None])
    frame = pd.DataFrame({each: days.to_period(each) for each in [*frequencies, "ms", "us", "ns"]})
    assert read(frame, extension).iloc[:2].to_dict() == frame.iloc[:2].map(str).to_dict()


@pytest.mark.parametrize(
    ("unit", "times"),
    [
        ("ns", ["1969-12-31T23:59:59.000000100", "2025-05-06T07:08:09.000000900"]),
        ("us", ["1969-12-31T23:59:59.000001", "2025-05-06T07:08:09"]),
        ("us", ["0001-01-01", "9999-12-31T23:59:59.999999"]),
    ],
)
def test_int96_takes_the_unit_that_holds_its_times(read, unit, times):
    frame = pd.DataFrame({"at": np.array([*times, "NaT"], f"datetime64[{unit}]")})
    assert_frame_equal(read(frame, "parquet", use_deprecated_int96_timestamps=True), frame, check_exact=True)


def test_int96_wraps_back_as_spark_does(read):
    micros, day = 9_100_000_000_000_000_000, 86_400_000_000
    wrapped = micros + 2_440_588 * day - 2**64
    stored = struct.pack("<qi", -(-wrapped % day) * 1000, -(-wrapped // day))
    frame = read(
        {"at": pa.array([7], pa.timestamp("us"))},
        "parquet",
        lambda content: content.replace(struct.pack("<qi", 7000, 2_440_588), stored),
        use_deprecated_int96_timestamps=True,
        compression="none",
    )
    assert frame["at"].astype("int64").tolist() == [micros]


@pytest.mark.parametrize("extension", WRITERS)
def test_a_nested_time_may_lie_beyond_the_years_of_python(read, extension):
    far = {"at": np.datetime64("11476-08-15T05:20:00.001"), "on": np.datetime64("-0500-03-01")}
    kind = pa.struct({"at": pa.timestamp("ms"), "on": pa.date32()})
    array = pa.array([{name: int(time.astype("int64")) for name, time in far.items()}], kind)
    assert read({"last": array}, extension)["last"].tolist() == [far]


def test_the_types_that_only_arrow_has(read):
    tags, parts = pa.array([1, 0], pa.int8()), [pa.array([None, 2.0]), pa.array(["x", None])]
    table = {
        "sparse": pa.UnionArray.from_sparse(tags, parts),
        "dense": pa.UnionArray.from_dense(tags, pa.array([0, 1], pa.int32()), parts),
        "interval": pa.array([(14, -1, 3_600_000_000_001), (0, 0, 0)], pa.month_day_nano_interval()),
        "flag": pa.array([3, 0], pa.int8()).cast(pa.bool8()),
        "pairs": pa.array([[(1, 1), (1, 2)], [(2, 3)]], pa.map_(pa.int8(), pa.int8())),
        "nothing": pa.nulls(2),
    }
    assert read(table, "arrow").to_dict("list") == {
        "sparse": ["x", 2.0],
        "dense": ["x", 2.0],
        "interval": ["1 year 2 months -1 day 01:00:00.000000001", "00:00:00"],
        "flag": [True, False],
        "pairs": [[[1, 1], [1, 2]], {2: 3}],
        "nothing": [None, None],
    }


@pytest.mark.parametrize("extension", WRITERS)
def test_an_unknown_extension_type_is_reported(read, extension):
    with pytest.warns(UserWarning, match='"span" has the extension type "pandas.interval"'):
        frame = read(pd.DataFrame({"span": pd.interval_range(0, 1)}), extension)
    assert frame.span.tolist() == [{"left": 0, "right": 1}]


NOT_UTF8 = pa.array([b"\xff"]).view(pa.string())


@pytest.mark.parametrize(
    ("extension", "array", "cause"),
    [
        ("arrow", pa.RunEndEncodedArray.from_arrays([2], ["a"]), "has the type RunEndEncoded"),
        ("arrow", pa.array([[1]], pa.list_view(pa.int8())), "has the type ListView"),
        ("arrow", NOT_UTF8, "not valid for encoding utf-8"),
        ("parquet", NOT_UTF8, "not valid for encoding utf-8"),
        ("parquet", pa.array([2**62], pa.timestamp("ms")), "is too far away"),
        ("arrow", pa.StructArray.from_arrays([[1], [2]], ["p", "p"]), 'two fields named "p"'),
    ],
)
def test_what_cannot_be_read_exactly_is_refused_by_name(read, extension, array, cause):
    with pytest.raises(ohmline.InvalidArgumentError, match=f'column "odd".*{cause}'):
        read({"odd": array}, extension)


def test_two_arrow_columns_of_one_name_are_refused(read):
    with pytest.raises(ohmline.InvalidArgumentError, match='two fields named "n"'):
        read(pa.table([[1], ["a"]], ["n", "n"]), "arrow")


def test_a_page_with_the_wrong_checksum_is_refused(read):
    options = {"write_page_checksum": True, "compression": "none", "write_statistics": False}
    with pytest.raises(ohmline.InvalidArgumentError, match="checksum"):
        read({"word": ["right"]}, "parquet", lambda content: content.replace(b"right", b"wrong"), **options)


def test_times_of_day_and_uuids_are_put_and_come_back(om):
    frame = pd.DataFrame({"opens": [dt.time(7, 8, 9, 10), None], "id": [None, uuid.uuid4()]})
    om.datasets.put(frame, "t")
    assert_frame_equal(om.datasets.get("t"), frame)
    of_arrow = pa.table({"opens": frame.opens, "id": pa.array([None, frame.id[1].bytes], pa.uuid())})
    om.datasets.put(of_arrow.to_pandas(types_mapper=pd.ArrowDtype), "t", replace=True)
    assert_frame_equal(om.datasets.get("t"), frame)
