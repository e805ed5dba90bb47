import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import ohmline

TIMES = pd.to_datetime(["2024-03-31 00:59:59.123456789", None, "1969-12-31 23:59:59.000000001"])

COLUMNS = {
    "int64": np.array([2**63 - 1, -(2**63), 2**53 + 1]),
    "uint64": np.array([2**64 - 1, 0, 1], dtype="uint64"),
    "int8": np.array([1, -2, 3], dtype="int8"),
    "uint32": np.array([2**32 - 1, 0, 3], dtype="uint32"),
    "float16": np.array([0.1, np.nan, 3], dtype="float16"),
    "float32": np.array([0.1, np.nan, np.inf], dtype="float32"),
    "float64": [np.nan, -np.inf, 5e-324],
    "bool": [True, False, True],
    "Int64": pd.array([2**53 + 1, None, 0], dtype="Int64"),
    "UInt8": pd.array([255, None, 0], dtype="UInt8"),
    "Float32": pd.array([0.1, None, 0], dtype="Float32"),
    "boolean": pd.array([True, None, False], dtype="boolean"),
    "text": ["a", None, "\ufeff🐧\0"],
    "string": pd.array(["a", None, ""], dtype="string"),
    "object text": pd.Series(["a", None, ""], dtype=object),
    "object text with NaN": pd.Series(["a", np.nan, ""], dtype=object),
    "object with only NaN": pd.Series([np.nan] * 3, dtype=object),
    "object NaN and None": pd.Series(["a", np.nan, None], dtype=object),
    "object bool": pd.Series([True, None, False], dtype=object),
    "object int": pd.Series([1, None, 2**70], dtype=object),
    "object none": pd.Series([None, None, None], dtype=object),
    "bytes": [b"\0\xff", b"", None],
    "naive": TIMES,
    "zoned": TIMES.tz_localize("UTC").tz_convert("Europe/Zurich"),
    "offset": TIMES.tz_localize(dt.timezone(dt.timedelta(hours=5, minutes=30))),
    "seconds": np.array(["1500-01-01", "NaT", "9999-01-01"], dtype="datetime64[s]"),
    "duration": pd.to_timedelta([1, None, -(10**15)], unit="ns"),
    "date": [dt.date(1, 1, 1), None, dt.date(2024, 2, 29)],
    "decimal": [Decimal("1.10"), None, Decimal("123456789012345678901234567890123456789012.5")],
    "category": pd.Categorical(["low", None, "high"], categories=["low", "unused", "high"], ordered=True),
    "int category": pd.Categorical([3, None, 1]),
    "time category": pd.Categorical(TIMES),
    "nested": [{"a": [1, 2.0, None], 5: (1,)}, [], None],
    "mixed": [1, "one", 1.0],
    "arrow int": pd.array([1, None, 3], dtype="int32[pyarrow]"),
    "arrow time": pd.array([0, None, 3], dtype=pd.ArrowDtype(pa.timestamp("ms", "UTC"))),
}

INDEXES = {
    "shifted range": pd.RangeIndex(5, 11, 2),
    "named range": pd.RangeIndex(3, name="row"),
    "repeated": pd.Index([7, 7, 1]),
    "text": pd.Index(["a", "b", "c"], name="x"),
    "days": pd.date_range("2024-01-01", periods=3, tz="Asia/Tokyo", name="day"),
    "levels": pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["letter", None]),
    "categories": pd.CategoricalIndex(["a", "b", "a"]),
}


def round_trip(om, value):
    om.datasets.put(value, "it", replace=True)
    return om.datasets.get("it")


@pytest.mark.parametrize("name", COLUMNS)
def test_a_column_comes_back_as_it_went_in(om, name):
    frame = pd.DataFrame({name: COLUMNS[name]})
    back = round_trip(om, frame)
    assert_frame_equal(back, frame, check_exact=True, check_index_type=True)
    assert list(map(repr, back[name])) == list(map(repr, frame[name]))
    assert_frame_equal(round_trip(om, frame.iloc[:0]), frame.iloc[:0])


def test_nan_and_null_stay_apart_in_a_nullable_column(om):
    values = pd.arrays.FloatingArray(np.array([np.nan, 0.0, 1.0]), mask=np.array([False, True, False]))
    assert round_trip(om, pd.DataFrame({"x": values})).x.isna().tolist() == values.isna().tolist()


@pytest.mark.parametrize("name", INDEXES)
def test_an_index_comes_back_as_it_went_in(om, name):
    frame = pd.DataFrame({"x": [1, 2, 3]}, index=INDEXES[name])
    assert_frame_equal(round_trip(om, frame), frame)
    assert_frame_equal(om.datasets.get("it[x]"), frame)


@pytest.mark.parametrize(
    "labels",
    [
        ["a.b", "$c", "_id"],
        ["a", "A", ""],
        [0, 1, 2],
        [2.5, "x", 7],
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["outer", "inner"]),
    ],
)
def test_column_labels_come_back_as_they_went_in(om, labels):
    frame = pd.DataFrame([[1, 2, 3]], columns=labels)
    assert_frame_equal(round_trip(om, frame), frame)


@pytest.mark.parametrize("name", [None, "x", 3])
def test_a_series_comes_back_as_it_went_in(om, name):
    series = pd.Series([1.5, 2.5], index=["a", "b"], name=name)
    assert_series_equal(round_trip(om, series), series)


def test_a_frame_without_columns_keeps_its_index(om):
    assert round_trip(om, pd.DataFrame(index=["a", "b"])).index.tolist() == ["a", "b"]
    assert round_trip(om, pd.DataFrame()).empty


def test_put_appends_as_concat_does(om):
    first = pd.DataFrame({"x": [1, 2], "kind": pd.Categorical(["a", "b"])})
    second = pd.DataFrame({"new": [5], "kind": pd.Categorical(["c"]), "x": [0.5]})
    om.datasets.put(first, "t")
    om.datasets.put(second, "t")
    expected = pd.concat([first, second]).astype({"kind": "category"})
    assert_frame_equal(om.datasets.get("t"), expected)
    assert_frame_equal(om.datasets.get("t^"), first)


@pytest.mark.parametrize("dtype", [None, {"note": object}])
def test_the_chunks_of_a_file_append_where_some_have_no_text(om, tmp_path, dtype):
    path = tmp_path / "t.csv"
    path.write_text("n,note\n1,\n2,\n3,late\n4,\n5,\n6,\n7,again\n")
    for chunk in pd.read_csv(path, chunksize=2, dtype=dtype):
        om.datasets.put(chunk, "t")
    # Chunks that disagree about a dtype leave the column with pandas' default.
    assert_frame_equal(om.datasets.get("t"), pd.read_csv(path))


def test_an_imported_file_reads_as_pandas_reads_it_and_takes_appends(om, tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("n,gap,word\n1,,a\n2,7,\n")
    om.datasets.import_file(path, "t")
    expected = pd.read_csv(path)
    assert_frame_equal(om.datasets.get("t"), expected)
    om.datasets.put(expected, "t")
    assert_frame_equal(om.datasets.get("t"), pd.concat([expected, expected]))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), 'column "x" occurs twice'),
        (pd.DataFrame({"z": [1j]}), "column 'z'.*complex"),
        (pd.DataFrame({"p": pd.period_range("2024", periods=1, freq="D")}), "column 'p'.*astype"),
        (pd.DataFrame({"o": [object()]}), "column 'o'.*type object"),
    ],
)
def test_what_cannot_be_stored_is_refused_by_column(om, frame, message):
    with pytest.raises(ohmline.InvalidArgumentError, match=message):
        om.datasets.put(frame, "t")
    assert not om.datasets.exists("t")
