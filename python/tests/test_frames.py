import datetime as dt
import math
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from test_tables import COLUMNS, INDEXES

import ohmline
from ohmline import Q

PLACES = pd.DataFrame(
    {
        "place": ["New York", "Geneva", "Bern", "Zurich", "Null Island", "Nowhere"],
        "location": [
            [-74.006, 40.713],
            (6.143, 46.204),
            {"type": "Point", "coordinates": [7.447, 46.948]},
            [8.542, 47.377],
            [0.0, 0.0],
            None,
        ],
    }
)


@pytest.fixture(params=["segments", "rows"])
def stored(om, request):
    def store(frame, *index):
        om.datasets.put(
            frame,
            "t",
            replace=True,
            **({"layout": "rows", "index": index} if request.param == "rows" else {}),
        )
        return om.datasets.getl("t")

    return store


def test_every_type_survives_a_query(stored):
    frame = pd.DataFrame({"id": [1, 2, 3], **COLUMNS})
    assert_frame_equal(stored(frame, "id").query(id__gte=1).value, frame, check_exact=True)


@pytest.mark.parametrize("name", [name for name in COLUMNS if not name.startswith("arrow")])
def test_every_value_finds_itself(om, name):
    frame = pd.DataFrame({"v": COLUMNS[name]})
    om.datasets.put(frame, "t")
    for position, value in enumerate(frame.v.tolist()):
        assert position in om.datasets.get("t", v=value).index
        assert position not in om.datasets.get("t", v__nin=[value]).index


@pytest.mark.parametrize("value", [{"$ne": None}, "$x", ".*", "' OR 1=1 --", "a\0b", {"$int": "1"}, [1, [2]]])
def test_a_value_is_a_literal(stored, value):
    frame = pd.DataFrame({"v": pd.Series(["a", value, "x"], dtype=object), 'n"; --': [1, 2, 3]})
    lazy = stored(frame, *["v"] * isinstance(value, str))
    assert lazy.query(v=value).value.index.tolist() == [1]
    assert lazy.query(**{'n"; --': value}).value.empty
    assert "--" not in lazy.query(v=value).inspect()["query"]


def test_nested_fields_and_documents(om):
    people = [
        {"name": "a", "home": {"city": "Bern", "zip": 3000}, "tags": ["x", "y"]},
        {"name": "b", "home": {"zip": 8000.0}, "tags": []},
    ]
    om.datasets.put(pd.DataFrame(people), "t")
    for person in people:
        om.datasets.put(person, "docs")
    for filters, names in [
        ({"home__city": "Bern"}, ["a"]),
        ({"home.zip__gt": 3000}, ["b"]),
        ({"home__city__isnull": True}, ["b"]),
        ({"tags__contains": "y"}, ["a"]),
        ({"home": {"zip": 3000, "city": "Bern"}}, ["a"]),
        ({"name__regex": "^[b-z]$"}, ["b"]),
    ]:
        assert om.datasets.get("t", **filters).name.tolist() == names
        assert [person["name"] for person in om.datasets.get("docs", **filters)] == names
    with pytest.raises(
        ohmline.InvalidArgumentError, match=r'no row has|No row has the field "zip.gtt".*"city", "zip".*"gte"'
    ):
        om.datasets.get("t", home__zip__gtt=1)


@pytest.mark.parametrize(
    ("filters", "message"),
    [
        ({"y": 1}, 'no column "y". The columns are "x", "s"'),
        ({"x__gtt": 1}, 'no operator "gtt".*"eq", "ne"'),
        ({"x__gt": "a"}, 'Cannot compare the column "x"'),
        ({"x__in": 1}, "Give it a list"),
        ({"x__startswith": "1"}, "holds int64"),
        ({"s__regex": "(?=a)"}, "RE2"),
    ],
)
def test_a_bad_filter_is_an_error(om, filters, message):
    om.datasets.put(pd.DataFrame({"x": [1], "s": ["a"]}), "t")
    with pytest.raises(ohmline.InvalidArgumentError, match=message):
        om.datasets.get("t", **filters)


def test_filters_nest_deeply(stored):
    lazy, deep, long = stored(pd.DataFrame({"x": range(500)}), "x"), Q(x=0), Q(x=0)
    for number in range(1, 70):
        deep = (deep | Q(x=number)) & Q(x__ne=number - 2)
    for number in range(1, 400):
        long |= Q(x=number)
    assert (lazy.query(deep).value.x.tolist(), len(lazy.query(long))) == ([68, 69], 400)


def test_near_sorts_by_distance(stored):
    lazy = stored(PLACES, "@location")
    assert lazy.query(location__near={"location": (7.447, 46.948)}).value.place.tolist() == [
        "Bern",
        "Zurich",
        "Geneva",
        "Null Island",
        "New York",
    ]
    assert lazy.query(location__near=(7.447, 46.948, 1, 100_000)).value.place.tolist() == ["Zurich"]
    assert lazy.query(location__near="0,0").head(2).value.place.tolist() == ["Null Island", "Geneva"]
    with pytest.raises(ohmline.InvalidArgumentError, match="longitude, latitude"):
        lazy.query(location__near=(46, 170)).value


def test_indexes_are_made_listed_and_used(om):
    om.datasets.put(PLACES, "t")
    lazy = om.datasets.getl("t")
    assert lazy.query(place="Bern").inspect()["access"] == [{"dataset": "t", "path": "segments"}]
    assert lazy.create_index("-place").location == lazy.create_index("@location").location == "collection"
    om.datasets.put(PLACES, "t")
    assert (lazy.list_indexes(), om.datasets.metadata("t^^^").location) == (
        [["-place"], ["@location"]],
        "segments",
    )
    for filters, stage in [
        ({"place": "Bern"}, "IXSCAN"),
        ({"location__near": (7.4, 46.9, 9000)}, "GEO_NEAR_2DSPHERE"),
    ]:
        found = lazy.query(**filters).inspect(explain=True)
        assert stage in str(found["access"][0]["explain"])
        assert "PARQUET" in found["explain"]
        assert (len(lazy.query(**filters)), len(om.datasets.get("t^", **filters))) == (2, 1)
    with pytest.raises(ohmline.InvalidArgumentError, match='no column "typo"'):
        lazy.create_index("typo")


@pytest.mark.parametrize(
    ("index", "key"),
    [
        ("days", slice("2024-01-02", None)),
        ("days", slice(None, "2024-01-02")),
        ("days", "2024-01"),
        ("days", INDEXES["days"][1]),
        ("text", "b"),
        ("text", slice("aa", "zz")),
        ("text", ("b", "v")),
        ("text", (["c", "a"], ["v"])),
        ("text", (slice("b", None), "v")),
        ("levels", "a"),
        ("levels", ("a", 2)),
        ("levels", slice(("a", 2), ("b", 1))),
        ("levels", [("b", 1), ("a", 1)]),
        ("repeated", 7),
        ("shifted range", slice(6, 9)),
    ],
)
def test_loc_agrees_with_pandas(stored, index, key):
    frame = pd.DataFrame({"v": [1, 2, 3], "w": [4, 5, 6]}, index=INDEXES[index])
    found, expected = stored(frame).loc[key].value, frame.loc[key]
    assert repr(found).split("Freq")[0] == repr(expected).split("Freq")[0]


def test_a_label_or_position_that_is_not_there_is_an_error(stored):
    lazy = stored(pd.DataFrame({"v": [1]}))
    for rows in (lazy.loc[[0, 5]], lazy.iloc[5]):
        with pytest.raises(LookupError, match="5"):
            rows.value


def test_a_range_of_columns_names_the_end_that_is_not_there(stored):
    with pytest.raises(ohmline.InvalidArgumentError, match=r"no column 'z'. The columns are \['v', 'w'\]"):
        stored(pd.DataFrame({"v": [1], "w": [2]})).loc[:, "v":"z"]


def test_a_task_refuses_a_frame_of_another_bucket(om):
    other = om[f"{om.bucket}-other"]
    for client in (om, other):
        client.datasets.put(pd.DataFrame({"x": [1.0, 2.0], "y": [1.0, 2.0]}), "t")
    om.models.put(Ridge(), "ridge")
    with pytest.raises(ohmline.InvalidArgumentError, match=f"is of the bucket '{other.bucket}'"):
        om.runtime.model("ridge").fit(other.datasets.getl("t")[["x"]], "t[y]")


FRAME = pd.DataFrame({"name": list("abcd"), "x": [1.0, 2, 3, 4], "n": [4, 3, 2, 1]})


@pytest.fixture
def lazy(om):
    om.datasets.put(FRAME, "t")
    return om.datasets.getl("t")


@pytest.mark.parametrize(
    "misuse",
    [
        lambda own, other: (own.x + other.x).value,
        lambda own, other: own[Q(n=1) | (other.x > 1)],
        lambda own, other: own.x.apply(lambda x: x * other.x).value,
        lambda own, other: own.apply(lambda ctx: ctx["n"] * other.x),
        lambda own, other: own.x[(1 - other.x) > 1],
        lambda own, _: own.__setitem__("k", own.x.head(2)),
        lambda own, _: own.__setitem__("k", own.x[own.n > 2]),
        lambda own, _: own.merge(own, on="name")[own.x > 1],
    ],
)
def test_a_series_of_another_frame_is_refused(om, lazy, misuse):
    om.datasets.put(FRAME.assign(x=100), "other")
    with pytest.raises(ohmline.InvalidArgumentError, match="is of another frame"):
        misuse(lazy, om.datasets.getl("other"))


def test_a_series_outlives_the_steps_that_leave_its_column_alone(om, lazy):
    early = lazy.x > 1
    lazy["twice"] = lazy.x * 2
    assert lazy[lazy.n > 1].sort("n")[early & (lazy.twice < 8)].name.value.tolist() == ["c", "b"]
    assert len(om.datasets.get("t", early)) == 3
    lazy["x"] = 0
    with pytest.raises(ohmline.InvalidArgumentError, match="before it changed"):
        lazy[early]


@pytest.mark.parametrize("values", [[1, 2, 3, 4], FRAME.x, FRAME.x.to_numpy()])
def test_values_for_each_row_are_not_taken_for_one_constant(lazy, values):
    with pytest.raises(ohmline.InvalidArgumentError, match="merge the two"):
        lazy["k"] = values


@pytest.mark.parametrize("flags", [FRAME.x > 2, (FRAME.x > 2).to_numpy(), [False, False, True, True]])
def test_flags_choose_rows(lazy, flags):
    for rows in (lazy[flags], lazy.loc[flags], lazy.iloc[flags]):
        assert_frame_equal(rows.value, FRAME[flags])
    assert_series_equal(lazy.loc[flags, "n"].value, FRAME.n[flags])
    with pytest.raises(ohmline.InvalidArgumentError, match="each of 4 rows"):
        lazy[flags[:3]]


def test_a_series_is_masked_by_itself_and_compared_with_its_statistic(lazy):
    first = lazy.x.head(3)
    assert first[first > 1].value.tolist() == [2, 3]
    assert lazy[lazy.x > lazy.x.mean()].name.value.tolist() == ["c", "d"]


def test_a_filter_takes_any_collection_and_the_column_called_name(om, lazy):
    for names in (FRAME.name.unique()[:2], pd.Categorical(["a", "b"]), {"a": 1, "b": 2}.keys()):
        assert om.datasets.get("t", name__in=names).n.tolist() == [4, 3]
    assert lazy[lazy.n.isin(lazy.x.head(1))].name.value.tolist() == ["d"]
    assert (
        om.datasets.get("t", name="b").n.tolist() == om.datasets.getl("t", name="b").n.value.tolist() == [3]
    )
    assert len(om.datasets.get(name="t", n__gt=1)) == 3


def test_an_unknown_aggregation_of_groups_lists_the_known(lazy):
    with pytest.raises(ohmline.InvalidArgumentError, match=r'no aggregation "skew".*"sum"'):
        lazy.groupby("name").skew()


def test_appended_rows_with_repeated_labels_are_found_by_value(om):
    for _ in range(2):
        om.datasets.put(pd.DataFrame({"v": range(4)}), "t")
    assert om.datasets.getl("t").loc[1:2].value.v.tolist() == [1, 2, 1, 2]


def test_masks_series_and_chunks(stored):
    frame = pd.DataFrame({"x": [3, 1, 3, 2, 5], "y": [1.0, None, 2, 4, 3]})
    lazy = stored(frame, "x")
    assert_frame_equal(lazy[(lazy.x > 1) & ~lazy["y"].between(2, 3)].value, frame.iloc[[0, 3]])
    assert_series_equal(lazy.x[lazy.y > 1].head(2).value, frame.x[frame.y > 1].head(2))
    assert (lazy.shape, lazy.columns, lazy.x.unique().value, lazy.count().tolist()) == (
        (5, 2),
        ["x", "y"],
        [3, 1, 2, 5],
        [5, 4],
    )
    assert [chunk.index.tolist() for chunk in lazy.iterchunks(2)] == [[0, 1], [2, 3], [4]]
    assert_frame_equal(lazy["x", "y"].correlation().value, frame.corr())
    assert lazy.groupby("x").y.mean().head(3).value.y_mean.fillna(-1).tolist() == [-1, 4, 1.5]
    assert [(key, len(rows)) for key, rows in lazy.groupby("x")][-2:] == [({"x": 3}, 2), ({"x": 5}, 1)]
    assert lazy.query_inplace(x=3) is lazy
    assert len(lazy) == 2
    with pytest.raises(AttributeError, match=r"columns are \['x', 'y'\]"):
        lazy.z


def test_apply(stored):
    frame = pd.DataFrame(
        {
            "x": [-7, 4],
            "y": [2.5, -1.5],
            "s": ["É-b", "c"],
            "t": pd.to_datetime(["2024-12-29 23:30:01.250", "1969-06-02 00:00:00.001"]).tz_localize(
                "America/New_York"
            ),
        }
    )
    lazy = stored(frame)
    assert_frame_equal(
        lazy[["x", "y"]].apply(lambda v: v * "x" + 1).value, frame[["x", "y"]].mul(frame.x, axis=0) + 1
    )
    assert lazy[["x", "y"]].apply(lambda v: v.mean()).value.to_dict("records") == [
        {"x_avg": -1.5, "y_avg": 0.5}
    ]
    assert lazy.y.apply(lambda v: v - v.mean()).value.tolist() == [2, -2]
    assert lazy.s.apply(lambda v: v.str.split("-")).value.to_dict() == {0: "b", 1: "c"}
    for name in ("year", "month", "day", "hour", "minute", "second", "day_of_year", "day_of_week"):
        assert getattr(lazy.t.dt, name).value.tolist() == getattr(frame.t.dt, name).tolist()
    computed = lazy.apply(
        lambda ctx: {
            "week": ctx["t"].dt.week,
            "ms": ctx["t"].dt.millisecond,
            "later": (ctx["t"] + dt.timedelta(days=1)).dt.day,
            "floor": math.floor(ctx["y"]),
            "root": ctx["x"].sqrt().isnull(),
            "lower": ctx["s"].str.lower().str.concat("!", ctx["s"]),
            "len": ctx["s"].str.len(),
            "part": ctx["s"].str.substr(1, 2),
            "at": ctx["s"].str.index("b"),
            "list": ctx["s"].str.usplit("-"),
            "same": ctx["s"].str.isequal("C"),
            "order": ctx["s"].str.strcasecmp("C"),
        }
    )
    assert computed.value.to_numpy().tolist() == [
        [52, 250, 30, 2, True, "é-b!É-b", 3, "-b", 2, ["É", "b"], False, 1],
        [23, 1, 3, -2, False, "c!c", 1, "", -1, ["c"], True, 0],
    ]
    with pytest.raises(ohmline.InvalidArgumentError, match="no MongoDB stages"):
        lazy.apply(lambda _: [{"$match": {}}])


def test_sums_and_orders_are_exact(stored):
    lazy = stored(
        pd.DataFrame(
            {
                "n": [2**60, 1],
                "price": [Decimal("0.10"), Decimal("0.20")],
                "size": pd.Categorical(["S", "L"], ["S", "M", "L"], ordered=True),
            }
        )
    )
    assert lazy.sum().to_dict("records") == [{"n_sum": 2**60 + 1, "price_sum": Decimal("0.3")}]
    assert lazy.query(size__gt="M").value.n.tolist() == lazy.sort("-size").head(1).value.n.tolist() == [1]
    with pytest.raises(ohmline.InvalidArgumentError, match="compute with floats"):
        (lazy.n * 16).value


def test_a_merge_is_stored_without_being_fetched(om):
    left, right = (
        pd.DataFrame({"k": [1, 2], "v": ["a", "b"]}),
        pd.DataFrame({"id": [2.0, 3.0], "v": ["c", "d"]}),
    )
    om.datasets.put(left, "left")
    om.datasets.put(right, "right")
    om.datasets.put(
        om.datasets.getl("left").merge(om.datasets.getl("right"), left_on="k", right_on="id", how="outer"),
        "both",
    )
    assert_frame_equal(om.datasets.get("both"), left.merge(right, left_on="k", right_on="id", how="outer"))


def test_a_plan_serves_scikit_learn_and_tasks(om):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(40, 3)), columns=["a", "b", "y"])
    om.datasets.put(frame, "t")
    lazy, kept = om.datasets.getl("t", a__gt=-1), frame[frame.a > -1]
    x, y, folds = lazy[["a", "b"]], lazy.y, KFold(3, shuffle=True, random_state=0)
    assert (
        cross_val_score(Ridge(), x, y, cv=folds).tolist()
        == cross_val_score(Ridge(), kept[["a", "b"]], kept.y, cv=folds).tolist()
    )
    searches = [
        GridSearchCV(Ridge(), {"alpha": [0.1, 100]}, cv=folds).fit(*data)
        for data in ((x, y), (kept[["a", "b"]], kept.y))
    ]
    assert searches[0].best_estimator_.coef_ == pytest.approx(searches[1].best_estimator_.coef_)

    om.models.put(Ridge(), "m")
    om.runtime.model("m").fit(x, y).get()
    assert om.models.get("m").coef_ == pytest.approx(Ridge().fit(kept[["a", "b"]], kept.y).coef_)
    pickled = pickle.dumps(x)
    assert len(pickled) < 600
    assert om._endpoint.api_key.encode() not in pickled
    assert_frame_equal(pickle.loads(pickled).value, kept[["a", "b"]])
