import json
import os
import threading

import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import ohmline
from ohmline import VirtualObjectHandler, virtualobj

pytestmark = pytest.mark.shared_bucket


def squares(count):
    return pd.DataFrame({"n": range(count), "square": [n * n for n in range(count)]})


@virtualobj
def computed(method=None, count=3, **kwargs):
    return squares(int(count))


class Audited(VirtualObjectHandler):
    def get(self, store, meta):
        return store.get(f"{meta.name}-behind")

    def put(self, data, store, meta, note=None):
        store.put(data, f"{meta.name}-behind", attributes={"note": note, "pid": os.getpid()})

    def drop(self, store, meta):
        store.drop(f"{meta.name}-behind")


def test_a_function_of_a_module_is_a_dataset(om):
    om.datasets.put(computed, "v")
    pd.testing.assert_frame_equal(om.datasets.get("v"), squares(3))
    assert om.datasets.get("v", count=5).shape == om.datasets.get("v{count=5}").shape == (5, 2)
    assert om.datasets.get("v[square]").to_dict("list") == {"square": [0, 1, 4]}
    assert om.datasets.list("_*", include_temp=True) == []
    assert len(om.datasets.get("v", filter={"n__gt": 1}, count=5)) == 3
    assert [len(chunk) for chunk in om.datasets.get("v", chunksize=2)] == [2, 1]
    assert len(om.datasets.get("v", raw=True)(count=7)) == 7


def test_a_class_takes_puts_and_drops_on_a_worker(om):
    om.datasets.put(Audited, "v")
    om.datasets.put(squares(2), "v")
    om.datasets.put(squares(1), "v", note="second")
    assert om.datasets.get("v").n.tolist() == [0, 1, 0]
    attributes = om.datasets.metadata("v-behind").attributes
    assert attributes["note"] == "second"
    assert attributes["pid"] != os.getpid()
    assert om.datasets.drop("v")
    assert om.datasets.list(include_temp=True) == ["v"]
    om.datasets.put({"a": 1}, "v{note=third}")
    assert om.datasets.get("v") == [{"a": 1}]
    om.datasets.drop("v", force=True)
    assert om.datasets.list() == ["v-behind"]


def test_replace_puts_data_in_the_place_of_a_handler_and_back(om):
    om.datasets.put(computed, "v")
    assert om.datasets.put(squares(1), "v", replace=True).kind == "pandas.dfrows"
    om.datasets.put(computed, "v", replace=True)
    assert len(om.datasets.get("v")) == 3


def test_a_virtual_dataset_trains_a_model(om):
    om.datasets.put(computed, "v")
    om.models.put(LinearRegression(), "m")
    om.runtime.model("m").fit("v[n]{count=2}", "v[square]{count=2}").get()
    assert om.runtime.model("m").predict("v[n]", chunksize=2).get() == pytest.approx([0, 1, 2])


def test_a_handler_is_a_model(om):
    class Mean(VirtualObjectHandler):
        def fit(self, data):
            om.datasets.put({"mean": sum(data[1]) / len(data[1])}, "learned", replace=True)
            return "fitted"

        def predict(self, data, shift=0):
            return [om.datasets.get("learned")[0]["mean"] + shift for _ in data]

        def score(self, data):
            return len(data[0]) + len(data[1])

    stored = om.models.put(Mean, "m")
    model = om.runtime.model("m")
    assert model.fit([1, 2], [2, 5]).get() == "fitted"
    assert model.predict([1, 2], shift=1).get() == [4.5, 4.5]
    assert model.score([1], [2]).get() == 2
    with pytest.raises(ohmline.TaskFailedError, match=r"has no transform. It has fit, predict, score."):
        model.transform([1]).get()
    assert om._endpoint.api_key.encode() not in stored.gridfile.read()


@pytest.mark.parametrize(
    ("held", "cause"), [(lambda om: om.datasets, "API key"), (lambda _: threading.Lock(), "lock")]
)
def test_what_cannot_travel_is_refused(om, held, cause):
    value = held(om)
    with pytest.raises(ohmline.UnsupportedObjectError, match=cause):
        om.models.put(virtualobj(lambda: value), "m")


def test_a_failing_handler_shows_its_line(om):
    @virtualobj
    def failing():
        raise KeyError("no such shelf")

    om.datasets.put(failing, "v")
    with pytest.raises(ohmline.TaskFailedError, match="no such shelf"):
        om.datasets.get("v")


def test_a_handler_is_a_script(om):
    om.scripts.put(virtualobj(lambda data, method: [method, data]), "s")
    assert json.loads(om.runtime.script("s").run(7).get())["result"] == ["run", 7]
