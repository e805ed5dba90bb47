"""om.datasets.sql. test_sql.py has the connections to other databases."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression

from ohmline.errors import InvalidArgumentError, NotFoundError

SALES = pd.DataFrame({"Shop id": [1, 1, 2, 3], "total": [10.0, 5.0, np.nan, 7.0]})


@pytest.fixture
def sql(om):
    om.datasets.put(SALES, "sales", tag="audited")
    om.datasets.put(pd.DataFrame({"name": ["north", "south"]}, pd.Index([1, 2], name="id")), "shops/all")
    return om.datasets.sql


def test_joins_windows_and_parameters(om, sql):
    om.datasets.put(SALES, "sales")
    answer = sql(
        """SELECT name, sum(total) OVER (PARTITION BY name ORDER BY total) AS so_far
           FROM s JOIN shops ON "Shop id" = shops.id WHERE total >= $least ORDER BY so_far; -- all; done""",
        tables={"s": "sales@audited", "shops": "shops/all"},
        params={"least": 5},
    )
    assert_frame_equal(answer.value, pd.DataFrame({"name": ["north"] * 2, "so_far": [5.0, 15.0]}))
    assert (answer.shape, answer[answer.so_far > 5].value.index.tolist()) == ((2, 2), [1])
    om.datasets.put(answer, "stored")
    assert_frame_equal(om.datasets.get("stored"), answer.value)
    assert sql("""select count(*) n, ';' s from "shops/all", "sales@audited" """).value.iloc[0].tolist() == [
        8,
        ";",
    ]
    assert len(om.datasets.getl("stored").merge(answer, on="so_far")) == 2


def test_nan_is_missing(sql):
    assert sql("select avg(total), count(*) filter (total > 6) from sales").value.iloc[0].tolist() == [
        22 / 3,
        2,
    ]


def test_columns_keep_their_types(om):
    times = pd.to_datetime(["2025-03-30 03:30:00.000001", None]).as_unit("us")
    frame = pd.DataFrame(
        {
            "zoned": times.tz_localize("Europe/Zurich"),
            "fine": times.as_unit("ns") + pd.Timedelta(1, "ns"),
            "day": [dt.date(2025, 1, 2), None],
            "span": pd.to_timedelta(["1 day 2 s", None]).as_unit("us"),
            "price": [Decimal("12345678901234567890.12"), None],
            "big": np.array([2**64 - 1, 0], "uint64"),
            "raw": [b"\0\xff", None],
            'a "b"': [True, False],
            "nested": [{"k": [1, "x"], "f": 2.0}, None],
            "vector": [np.array([0.5, 1], "float32"), None],
        }
    )
    om.datasets.put(frame, "t")
    assert_frame_equal(om.datasets.sql("from t").value, frame)
    computed = om.datasets.sql(
        "select hour(zoned), day + 1, price * 2, (nested->>'f')::double, vector[1], {'a': [day]} "
        "from t limit 1"
    )
    assert computed.value.iloc[0].tolist() == [
        *(3, dt.date(2025, 1, 3), Decimal("24691357802469135780.24"), 2.0, 0.5),
        {"a": ["2025-01-02"]},
    ]


@pytest.mark.parametrize(
    "value",
    [
        *(None, True, 2**62, 0.5, "x'); --", b"\0", Decimal("1.50"), [1, 2], dt.date(2025, 1, 2)),
        *(dt.datetime(2025, 1, 2, 3), dt.datetime(2025, 1, 2, 3, tzinfo=dt.UTC), dt.timedelta(days=2)),
    ],
)
def test_a_parameter_is_a_value_of_its_own_type(om, value):
    found = om.datasets.sql("select $v as v", params={"v": value}).value.v.tolist()[0]
    assert pd.isna(found) if value is None else found == value


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("select totl from sales", 'column "totl" not found.*"total"'),
        ("select 1 from sales where", "not valid SQL"),
        ("select $n", r"parameter \$n"),
        ("select total, total from sales", "occurs twice"),
        ("select 'x'::int from sales", "Could not convert"),
        ("select interval 1 month as m", "interval of months"),
        ("select {'a': 'nan'::double} as s", "NaN or an infinity"),
        ("select 170141183460469231731687303715884105727", "out of range"),
        ("drop table sales", "one SELECT"),
        ("select 1) to 'x' (format csv); --", "not valid SQL"),
        ("from read_text('notes.txt')", "cannot read from"),
        ("select current_setting('temp_directory')", "cannot call"),
        ("from sales, SALES", "cannot tell"),
    ],
)
def test_a_faulty_query_says_why(sql, query, message):
    with pytest.raises(InvalidArgumentError, match=message):
        _ = sql(query).value


def test_a_query_reads_only_the_datasets_of_its_bucket_and_its_tables(om, sql):
    with pytest.raises(InvalidArgumentError, match='reads "sales", and tables has only "s"'):
        _ = sql("from sales", tables={"s": "sales"}).value
    for query in ("from sales", "from duckdb_settings", "from 'notes.csv'"):
        with pytest.raises(NotFoundError):
            _ = om[f"{om.bucket}-other"].datasets.sql(query).value


def test_what_sql_would_change_is_refused_by_name(om):
    times = pd.to_datetime(["2025-01-01 00:00:00.000000001"], utc=True)
    om.datasets.put(pd.DataFrame({"a": [1], "A": [2], "at": times}), "t")
    with pytest.raises(InvalidArgumentError, match=r'"A" of "t" differs from "a" by case'):
        _ = om.datasets.sql("from t").value
    assert om.datasets.sql("select a from t", {"t": "t[^A]"}).value.a.tolist() == [1]
    with pytest.raises(InvalidArgumentError, match='"at" has nanoseconds'):
        _ = om.datasets.sql("from t", {"t": "t[at]"}).value


@pytest.mark.shared_bucket
def test_a_query_is_a_tasks_x_and_its_tables_are_in_the_lineage(om):
    version = om.datasets.put(pd.DataFrame({"x": np.arange(5000.0)}), "points").version
    om.models.put(LinearRegression(), "m")
    shuffled = om.datasets.sql("select x, 2 * x as y from points group by all order by random()")
    om.runtime.model("m").fit(shuffled[["x"]], shuffled.y).get()
    np.testing.assert_allclose(om.models.get("m").coef_, [2])
    (task,) = om.lineage("models/m")["upstream"]["tasks"]
    assert f"data/points@{version}" in [each["path"] for each in task["objects"]]
    assert shuffled._source.inspect()["pinned"]["sql"]["tables"] == {"points": f"points@{version}"}
