import logging

import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import ohmline

pytestmark = pytest.mark.shared_bucket

SAMPLE = pd.DataFrame({"a": [1.0, 2, 3, 4], "b": [0.0, 1, 0, 2], "y": [3.0, 15, 7, 29]})


@pytest.fixture
def model(om):
    om.datasets.put(SAMPLE, "sample")
    om.models.put(LinearRegression(), "line")
    proxy = om.runtime.model("line")
    proxy.fit("sample[a,b]", "sample[y]").get()
    return proxy


def test_fit_adds_a_version_and_keeps_the_unfitted_one(om, model):
    assert om.models.get("line").coef_ == pytest.approx([2, 10])
    assert not hasattr(om.models.get("line^"), "coef_")


def test_predictions_equal_the_direct_ones(om, model):
    direct = LinearRegression().fit(SAMPLE[["a", "b"]], SAMPLE.y)
    task = model.predict("sample[^y]")
    assert task.get() == direct.predict(SAMPLE[["a", "b"]]).tolist()
    assert (task.status, task.ready(), task.successful()) == ("SUCCESS", True, True)


def test_a_whole_score_is_still_a_float(model):
    assert repr(model.score("sample[a,b]", "sample[y]").get()) == "1.0"


@pytest.mark.parametrize(
    "x", [[[5, 1]], [5, 1], np.array([[5, 1]]), [{"b": 1, "a": 5}], pd.DataFrame({"b": [1], "a": [5]})]
)
def test_x_can_be_given_in_place(model, x):
    assert model.predict(x).get() == pytest.approx([21])


def test_arrays_and_lists_serve_as_datasets(om):
    om.datasets.put(np.array([[1], [2], [3]]), "x")
    om.datasets.put([2, 4, 6], "y")
    om.models.put(LinearRegression(), "line")
    om.runtime.model("line").fit("x", "y", sample_weight=[1, 1, 2]).get()
    assert om.runtime.model("line").predict([4, 5]).get() == pytest.approx([8, 10])


def test_fit_needs_no_y_and_takes_code_that_only_the_client_has(om):
    om.datasets.put(SAMPLE, "sample")
    om.models.put(
        make_pipeline(FunctionTransformer(lambda x: x * 0 + (x > 10)), KMeans(2, random_state=0)), "groups"
    )
    om.runtime.model("groups").fit("sample[y]").get()
    first, second, third, fourth = om.runtime.model("groups").predict("sample[y]").get()
    assert first == third != second == fourth


def test_a_failure_carries_the_traceback(om, model):
    task = om.runtime.model("line^").predict("sample[a,b]")
    with pytest.raises(ohmline.TaskFailedError, match=r"(?s)NotFittedError.*Traceback.*sklearn") as raised:
        task.get()
    assert (raised.value.type, task.status) == ("NotFittedError", "FAILURE")


def test_a_label_without_a_worker_waits_and_says_so(om, caplog):
    task = om.runtime.require("nobody").model("line").predict([1])
    with caplog.at_level(logging.WARNING), pytest.raises(TimeoutError, match="om worker --labels nobody"):
        task.get(timeout=0.05)
    assert task.status == "PENDING"
    assert caplog.messages == [task.waiting_reason]
    assert om.runtime.labels()[om.runtime.ping()["worker"]] == ["default", "cpu"]


def test_a_wrong_state_lists_the_right_ones(om):
    with pytest.raises(
        ohmline.InvalidArgumentError, match=r"'running' is no state\. Use one of 'PENDING', 'STARTED'"
    ):
        om.runtime.tasks(state="running")


def test_a_submission_takes_a_priority_and_can_wait_for_the_end(om, model, monkeypatch):
    task = om.runtime.require("cpu", priority=7, wait=20).model("line").predict([[1, 1]])
    monkeypatch.setattr(om._connection, "call", None)
    assert (task.get(), task.priority) == (pytest.approx([13]), 7)


def test_a_share_keeps_what_is_not_set(om):
    om.runtime.set_share(weight=2.5, max_running=100)
    om.runtime.set_share(max_running=0)
    assert om.runtime.share().items() >= {"weight": 2.5, "max_running": 0}.items()
