"""Vectors, pictures and wide tables. bench/ has them at full size, with their time and memory."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from ohmline.errors import InvalidArgumentError, LimitError


def embeddings(rows, width=8, dtype="float32"):
    matrix = np.random.default_rng(1).normal(size=(rows, width)).astype(dtype)
    return pd.DataFrame({"id": range(rows), "emb": list(matrix)}), matrix


def type_of(om, name, column):
    columns = om.datasets.metadata(name)._message["table"]["columns"]
    return next(each["type"] for each in columns if each.get("name") == column)


@pytest.mark.parametrize(
    ("cells", "stored"),
    [
        *[
            ([np.array([1, 2], dtype), None, np.array([], dtype)], stored)
            for dtype, stored in {
                "float16": "float32[]",
                "float32": "float32[]",
                "float64": "float64[]",
                "uint8": "int32[]",
                "int32": "int32[]",
                "uint32": "int64[]",
                "int64": "int64[]",
            }.items()
        ],
        ([np.array([np.nan, np.inf, -0.0]), np.nan], "float64[]"),
        ([[1.0, 2.5], [], None], "float64[]"),
        ([[2**62, -1], np.nan], "int64[]"),
        ([[], []], "int32[]"),
        ([[1, 2.5]], "json"),
        ([[True]], "json"),
        ([[2**64]], "json"),
        ([[1.0, None]], "json"),
    ],
)
def test_lists_of_numbers_come_back_as_they_were(om, cells, stored):
    om.datasets.put(pd.DataFrame({"v": pd.Series(cells, dtype=object)}), "t")
    assert type_of(om, "t", "v") == stored
    for found in (om.datasets.get("t"), om.datasets.getl("t").value):
        assert list(map(repr, found.v)) == list(map(repr, cells))


def test_a_vector_that_comes_back_can_be_changed(om):
    om.datasets.put(embeddings(2)[0], "t")
    vector = om.datasets.get("t").emb[0]
    vector[0] = 5
    assert vector[0] == 5


def test_lists_widen_without_changing_a_value_or_an_earlier_version(om):
    parts = [[[]], [np.array([0.1], "float32")], [[0.1]], [[2**40]], [["a", 1]], [[2.0, np.inf]]]
    types, versions = [], []
    for cells in parts:
        versions.append(om.datasets.put(pd.DataFrame({"v": cells}), "t").version)
        types.append(type_of(om, "t", "v"))
    assert types == ["int32[]", "float32[]", "float64[]", "float64[]", "json", "json"]
    expected = [[], [float(np.float32(0.1))], [0.1], [2**40], ["a", 1], [2.0, np.inf]]
    for count, version in enumerate(versions, 1):
        for found in (om.datasets.get(f"t@{version}"), om.datasets.getl(f"t@{version}").value):
            assert [list(cell) for cell in found.v] == expected[:count]
    assert repr(om.datasets.getl("t").value.v.iloc[-1]) == "[2.0, inf]"


@pytest.mark.parametrize("layout", [{}, {"index": "id"}])
def test_lists_are_filtered_as_nested_values_are(om, layout):
    om.datasets.put(pd.DataFrame({"id": [1, 2, 3], "v": [[1.0, 2.5], [3.0], None]}), "t", **layout)

    def ids(**filters):
        return om.datasets.get("t", id__gte=0, **filters).id.tolist()

    assert [ids(v__contains=2.5), ids(v=[3]), ids(v__0__gt=2), ids(v__isnull=True)] == [[1], [2], [2], [3]]
    assert om.datasets.get("t", id=1).v[0] == [1.0, 2.5]


@pytest.mark.parametrize("as_json", [False, True])
def test_near_gives_the_closest_vectors(om, as_json):
    frame, matrix = embeddings(200)
    matrix[7] = 0
    frame.emb = list(matrix)
    om.datasets.put(frame, "t")
    if as_json:
        om.datasets.put(pd.DataFrame({"id": [-1], "emb": [{"no": "vector"}]}), "t")
    wanted = matrix[3] + 0.25
    with np.errstate(invalid="ignore"):
        cosine = 1 - matrix @ wanted / np.linalg.norm(matrix, axis=1) / np.linalg.norm(wanted)
    euclidean = np.linalg.norm(matrix - wanted, axis=1)
    assert om.datasets.get("t", emb__near=wanted).id.tolist() == np.argsort(cosine)[:-1].tolist()
    closest = om.datasets.getl("t", emb__near={"vector": wanted, "metric": "euclidean", "maxd": 3})
    closest["distance"] = closest.emb.distance(wanted, "euclidean")
    assert closest.value.id.tolist() == [row for row in np.argsort(euclidean) if euclidean[row] <= 3]
    np.testing.assert_allclose(closest.head(3).value.distance, np.sort(euclidean)[:3], rtol=1e-6)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([1.0] * 5, "a vector of 4 numbers, and the one to compare with has 5"),
        ([0.1, 0.2, 0.3, 0.4], 'no points on the globe. Give near {"vector"'),
        ({"vector": [0, 0, 0, 0]}, "zeros has no cosine"),
        ({"vector": [1, 2, 3, np.nan]}, "not a vector"),
        ({"vector": [1, 2, 3, 4], "metric": "l1"}, "no metric"),
    ],
)
def test_near_refuses_what_it_cannot_compare(om, value, message):
    om.datasets.put(embeddings(3, width=4)[0], "t")
    with pytest.raises(InvalidArgumentError, match=message):
        om.datasets.get("t", emb__near=value)


def test_vectors_are_exported_and_imported_as_lists(om, tmp_path):
    frame, matrix = embeddings(30)
    om.datasets.put(frame, "t")
    for extension, stored in {"parquet": "float32[]", "arrow": "float32[]", "jsonl": "float64[]"}.items():
        om.datasets.export_file("t", tmp_path / f"t.{extension}")
        om.datasets.import_file(tmp_path / f"t.{extension}", extension)
        assert type_of(om, extension, "emb") == stored
        assert om.datasets.get(extension).emb.tolist() == matrix.tolist()
    assert pq.read_schema(tmp_path / "t.parquet").field("emb").type.value_type == pa.float32()
    om.export_archive(tmp_path / "t.tar", ["data/t"])
    om.datasets.from_archive(tmp_path / "t.tar", "t", "restored")
    np.testing.assert_array_equal(np.stack(om.datasets.get("restored").emb), matrix, strict=True)


@pytest.mark.shared_bucket
def test_a_model_takes_vectors_as_a_matrix(om):
    frame, matrix = embeddings(60)
    labels = (matrix[:, 0] > 0).astype(int)
    om.datasets.put(frame.assign(y=labels), "t")
    local = make_pipeline(StandardScaler(), LogisticRegression()).fit(matrix, labels)
    om.models.put(local, "fitted here")
    om.models.put(make_pipeline(StandardScaler(), LogisticRegression()), "m")
    model = om.runtime.model("m")
    model.fit("t[emb]", "t[y]").get()
    expected = local.predict_proba(matrix)
    for x in ("t", frame, matrix, om.datasets.sql("select emb from t")):
        np.testing.assert_allclose(model.predict_proba(x).get(), expected, atol=1e-4)
    np.testing.assert_allclose(model.predict_proba(matrix[0].tolist()).get(), expected[:1], atol=1e-4)
    np.testing.assert_allclose(om.runtime.model("fitted here").predict_proba("t[emb]").get(), expected)

    om.models.put(LinearRegression(), "beside")
    om.runtime.model("beside").fit("t[id,emb]", "t[y]").get()
    assert om.models.get("beside").feature_names_in_[:3].tolist() == ["id", "emb_0", "emb_1"]


@pytest.mark.shared_bucket
def test_a_pipeline_with_its_own_first_step_still_gets_the_cells(om):
    frame, matrix = embeddings(20)
    om.datasets.put(frame.assign(y=matrix[:, 0]), "t")
    om.models.put(make_pipeline(FunctionTransformer(lambda x: np.stack(x["emb"])), LinearRegression()), "m")
    om.runtime.model("m").fit("t[emb]", "t[y]").get()
    np.testing.assert_allclose(om.runtime.model("m").predict("t[emb]").get(), matrix[:, 0], atol=1e-4)


def test_large_cells_follow_their_rows(om, tmp_path):
    random = np.random.default_rng(2)
    frame = pd.DataFrame(
        {"key": random.permutation(220), "picture": [random.bytes(200_000) for _ in range(220)]}
    )
    frame.loc[5, "picture"] = None
    frame["text"] = [f"{row:>10000}" for row in range(220)]
    om.datasets.put(frame[:100], "t")
    om.datasets.put(frame[100:], "t")
    lazy = om.datasets.getl("t")
    assert_frame_equal(pd.concat(lazy.sort("key").iterchunks(64)), frame.sort_values("key"))
    lazy = om.datasets.getl("t")
    assert_frame_equal(lazy[lazy.key % 2 == 0].value, frame[frame.key % 2 == 0])
    assert_frame_equal(lazy.iloc[[7, 219, 7]].value, frame.iloc[[7, 219, 7]])
    assert_frame_equal(lazy.query(key=-1).sort("key").value, frame[:0])
    keys = pd.DataFrame({"key": [3, -1, 3]})
    om.datasets.put(keys, "keys")
    merged = om.datasets.getl("keys").merge(lazy, on="key", how="left").value
    assert merged.picture.tolist() == [*(found := frame.picture[frame.key == 3]), None, *found]
    assert (
        om.datasets.sql("select picture from t order by key limit 1").value.picture[0]
        == frame.picture[frame.key.idxmin()]
    )
    om.datasets.upsert(pd.DataFrame({"key": [frame.key[0]], "picture": [b"new"]}), "t", on="key")
    frame.loc[0, "picture"] = b"new"
    om.datasets.export_file("t", tmp_path / "t.parquet")
    assert pq.read_table(tmp_path / "t.parquet").to_pydict() == frame.to_dict("list")


def test_a_wide_table_is_computed_in_bands(om, tmp_path):
    frame = pd.DataFrame(np.random.default_rng(3).normal(size=(30, 620))).add_prefix("x")
    frame.iloc[4, 600] = np.nan
    om.datasets.put(frame, "t")
    lazy = om.datasets.getl("t")
    assert_frame_equal(lazy.head(5).value, frame.head(5))
    assert_frame_equal(lazy.query(x0__gt=9).value, frame[:0])
    assert_frame_equal(lazy.dropna().sort("x619").fillna(0).value, frame.dropna().sort_values("x619"))
    np.testing.assert_allclose(om.datasets.getl("t").mean().iloc[0], frame.mean())
    assert_frame_equal(om.datasets.sql("from t").value, frame)
    om.datasets.delete("t", x0__gt=0)
    om.datasets.export_file("t", tmp_path / "t.parquet")
    om.datasets.import_file(tmp_path / "t.parquet", "again")
    assert_frame_equal(om.datasets.get("again"), frame[frame.x0 <= 0].reset_index(drop=True))


def test_too_many_columns_and_too_large_a_cell_are_refused(om):
    with pytest.raises(LimitError, match="50001 columns, and the limit is 50000"):
        om.datasets.put(pd.DataFrame(np.zeros((1, 50_001))), "t")
    with pytest.raises(LimitError, match="'film' has a cell of 100000001 bytes"):
        om.datasets.put(pd.DataFrame({"film": [bytes(100_000_001)]}), "t")
    assert om.datasets.list() == []
