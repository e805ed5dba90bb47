import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import ohmline

ROWS = 1000


@pytest.fixture
def customers(om):
    """The dataset `t`, and a model `m` that doubles its column x."""
    table = pd.DataFrame({"id": 2**60 + np.arange(ROWS), "x": np.arange(ROWS, dtype=float), "name": "a"})
    om.datasets.put(table.assign(y=2 * table.x), "t")
    om.models.put(LinearRegression(), "m")
    om.runtime.model("m").fit("t[x]", "t[y]").get()
    return table


def test_kept_columns_go_into_the_result_and_not_to_the_model(om, customers):
    om.models.put(lambda data, **_: [",".join(data.columns)] * len(data), "columns")
    for x in ("t", om.datasets.getl("t").head(2), customers.head(2)):
        [first, second, *_] = om.runtime.model("m").predict(x, keep_columns=["id", "x"]).get()
        assert second == {"id": 2**60 + 1, "x": 1, "result": pytest.approx(2)}
        [first, *_] = om.runtime.model("columns").predict(x, keep_columns="id").get()
        assert (first["id"], first["result"][:6]) == (2**60, "x,name")


def test_columns_are_kept_only_where_their_rows_are_certain(om, customers):
    om.models.put(lambda data, **_: [1], "one")
    om.models.put(lambda data, **_: data.assign(id=0), "same")
    for model, kept, refusal in [
        ("m", "ID", 'no column "ID"'),
        ("one", "id", "1 rows for 1000"),
        ("same", "id", "of its own"),
    ]:
        with pytest.raises(ohmline.TaskFailedError, match=refusal):
            om.runtime.model(model).predict("t", keep_columns=[kept]).get()


@pytest.mark.parametrize("is_lazy", [False, True])
def test_chunks_are_spread_and_committed_once_in_order(om, customers, is_lazy):
    x = om.datasets.getl("t").sort("-x") if is_lazy else "t"
    task = om.runtime.model("m").predict(x, rName="out", chunksize=70, keep_columns=["id"])
    task.get()
    expected = customers[::-1].reset_index(drop=True) if is_lazy else customers
    pd.testing.assert_frame_equal(om.datasets.get("out"), expected[["id"]].assign(result=2 * expected.x))
    assert len(om.datasets.revisions("out")) == 1
    assert len(om.runtime.tasks(object="models/m", state="SUCCESS")) > 3
    assert om.datasets.list(include_temp=True) == ["out", "t"]
    assert {path.partition("@")[0] for path in task.lineage()["read"]} == {"data/t", "models/m"}


def test_a_part_that_fails_leaves_the_dataset_as_it_was(om, customers):
    def picky(data, **_):
        if 999 in data.x.to_numpy():
            raise ValueError("the last row")
        return data.x

    om.models.put(picky, "picky")
    om.datasets.put(pd.DataFrame({"result": [1]}), "out")
    with pytest.raises(ohmline.TaskFailedError, match=r"(?s)ValueError: the last row.*in picky"):
        om.runtime.model("picky").predict("t", rName="out", chunksize=100).get()
    assert om.datasets.get("out").result.tolist() == [1]
