import collections
import datetime as dt
import math
import os
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import ohmline
from ohmline._tracking import buffer

X = pd.DataFrame({"a": [1.0, 2, 3], "b": [0.0, 1, 0]})
Y = [2.0, 4, 6]


def values(exp, **query):
    return [record["value"] for record in exp.data(raw=True, **query) or []]


def test_floats_keep_their_order_their_type_and_their_fields_among_other_records(om):
    logged = [[0.5, 2.0, -0.0, 3, math.inf, "text", 1e22][step % 7] for step in range(700)]
    with om.runtime.experiment("e") as exp:
        for step, value in enumerate(logged):
            if step == 350:
                exp.log_extra(fold=2)
            exp.log_metric("m", value, step if step % 2 else None)
        exp.log_metric("m", math.nan)
    *records, last = exp.data(raw=True, key="m")
    assert [(repr(each["value"]), each["step"], each.get("fold")) for each in records] == [
        (repr(value), step if step % 2 else None, 2 if step >= 350 else None)
        for step, value in enumerate(logged)
    ]
    assert math.isnan(last["value"])
    assert exp.series("m", points=20).value.isna().sum() == 1


def test_a_run_keeps_what_was_logged(om):
    odd = [math.inf, -math.inf, 2**70, 1.0, "x" * 2**20, {"a": (1, None)}]
    with om.runtime.experiment("e") as exp:
        assert exp.status() == "STARTED"
        exp.log_extra(fold=1)
        for step, value in enumerate(odd):
            exp.log_param("odd", value, step=step)
        exp.log_extra(remove=True, fold=None)
        exp.log_metric("loss", np.float32("nan"), note="last")
        exp.log_system()
    assert (exp.status(), values(exp, key="odd")) == ("STOPPED", odd)
    assert math.isnan(*values(exp, note="last"))
    assert values(exp, fold=[1, 2], step=[0, 2]) == [math.inf, 2**70]
    frame = om.models.get("experiments/e").data()
    assert list(frame.event) == ["start", *["param"] * 6, "metric", "system", "stop"]
    assert {"experiment", "run", "step", "key", "dt", "node", "userid", "fold"} <= set(frame)
    assert om.models.list() == ["experiments/e"]


def test_runs_are_chosen_by_number_and_time(om):
    exp = om.runtime.experiment("e")
    assert exp.data() is None
    for number in 1, 2, 3:
        with exp:
            exp.log_metric(
                "n", number, dt=dt.datetime.now(dt.timezone.utc) - dt.timedelta(days=10 - 3 * number)
            )
    chosen = [None, 1, -2, [1, -1], -9, "all", "*"]
    assert [values(exp, key="n", run=run) for run in chosen] == [
        [3],
        [1],
        [2],
        [1, 3],
        [1],
        [1, 2, 3],
        [1, 2, 3],
    ]
    assert values(exp, key="n", since="5d") == [2, 3]
    assert [len(batch) for batch in exp.data(run="*", batchsize=4)] == [4, 4, 1]
    assert next(exp.data(key="n", lazy=True))["value"] == 3
    assert list(exp.runs("metrics.n < 3", "metrics.n")["metrics.n"]) == [1, 2]
    assert om.runtime.experiment("e").active_run() == 3
    with pytest.raises(ohmline.PreconditionError, match="force"):
        exp.clear()
    exp.clear(force=True)
    assert (exp.data(run="*"), exp.start()) == (None, 1)


def test_artifacts_keep_their_format_and_the_state_they_had(om):
    frame, model = X.copy(), LinearRegression().fit(X, Y)
    with om.runtime.experiment("e") as exp:
        logged = [{"a": 1}, om.datasets.put(X, "x"), model, frame, collections.deque([1]), list(range(10**5))]
        for each in logged:
            exp.log_artifact(each, "it")
        exp.log_data("X", frame)
        frame["a"] = 0.0
        exp.log_data("X", frame)
    assert [each["format"] for each in values(exp, key="it")] == [
        "type",
        "metadata",
        "model",
        "dataset",
        "pickle",
        "json",
    ]
    plain, metadata, restored, table, *others = exp.restore_artifacts("it")
    assert [plain, metadata, *others] == [*logged[:2], *logged[4:]]
    assert list(restored.predict(table)) == list(model.predict(X))
    assert list(exp.restore_data("X").a) == [1, 2, 3, 0, 0, 0]
    exp.clear(force=True)
    assert (om.datasets.list(hidden=True), om.models.list(hidden=True)) == (["x"], ["experiments/e"])


def test_data_that_no_dataset_can_hold_is_pickled(om):
    months = pd.DataFrame({"month": pd.period_range("2025-01", periods=2, freq="M")})
    with om.runtime.experiment("e") as exp:
        exp.log_artifact(months, "months")
        exp.log_artifact(np.array([{"a": 1}]), "objects")
    assert exp.restore_artifact("months").equals(months)
    assert exp.restore_artifact("objects").tolist() == [{"a": 1}]


def test_a_parameter_that_cannot_be_stored_is_logged_as_text(om):
    with om.runtime.experiment("e") as exp:
        exp.log_param("settings", {"steps": [("fit", LinearRegression())], "rate": 0.5})
    assert exp.data(event="param").value[0] == {"steps": [("fit", "LinearRegression()")], "rate": 0.5}


def test_a_long_series_keeps_its_peaks(om):
    series = np.sin(np.arange(25_000) / 500)
    series[[777, 20_001]] = 50, -50
    with om.runtime.experiment("e") as exp:
        for step, value in enumerate(series):
            exp.log_metric("y", value, step)
    assert values(exp, key="y") == list(series)
    thinned = exp.series("y", points=100)
    assert len(thinned) <= 100
    assert {0, 777, 20_001, 24_999} <= set(thinned.step)
    assert exp.runs()["metrics.y"][0] == series[-1]


def test_tasks_log_to_the_run_they_are_submitted_in(om):
    om.models.put(LinearRegression(), "m")
    om.scripts.put(lambda om, tracking: tracking.log_metric("own", 7), "s")
    om.jobs.create("tracking.log_metric('own', 8)", "n")
    with om.runtime.experiment("e") as exp:
        om.runtime.model("m").fit(X, Y).get()
        score = om.runtime.model("m").score(X, Y).get()
        with om.runtime.sequence() as steps:
            steps.script("s").run()
            steps.job("n").run()
        steps.run().get()
        with pytest.raises(ohmline.TaskFailedError):
            om.runtime.model("missing").predict(X).get()
    om.runtime.script("s").run().get()
    assert values(exp, event="metric", run="*") == [score, 7, 8]
    assert list(exp.data(event=["task_success", "task_failure"]).key) == [
        "fit",
        "score",
        "run",
        "run",
        "predict",
    ]
    assert exp.data(event="task_call").taskid.nunique() == 5
    assert exp.data(key="X") is None


def test_a_tracked_model_logs_inputs_and_outputs(om):
    om.datasets.put(X, "x")
    om.models.put(LinearRegression().fit(X, Y), "m")
    exp = om.runtime.experiment("e")
    exp.track("m")
    predicted = [om.runtime.model("m").predict(given).get() for given in (X[:1], "x")]
    om.datasets.put(X, "x")
    om.runtime.require("cpu").model("m").predict("x").get()
    assert list(exp.restore_data("X", run="*", event="predict").a) == [1, 1, 2, 3]
    assert exp.restore_data("Y", run="*", event="predict", concat=False) == predicted
    assert om.models.metadata("m").attributes["tracking"] == {"default": "e"}


def test_profiling_samples_the_process_that_works(om):
    om.scripts.put(lambda om: globals().update(held=b"x" * 600 * 2**20), "s")
    exp = om.runtime.experiment("e", provider="profiling")
    exp.profiler.metrics = ["memory"]
    with exp:
        task = om.runtime.script("s").run()
        task.get()
    assert set(exp.data(event="profile").key) == {"memory_used", "memory_total", "profile_dt"}
    assert max(values(exp, key="memory_used", taskid=task.id)) > 600 * 2**20


def test_other_providers(om):
    class Listing(ohmline.TrackingProvider):
        def write(self, record):
            seen.append(record["value"])

    seen = []
    for provider in Listing, "notrack":
        with om.runtime.experiment("e", provider) as exp:
            exp.log_metric("m", 1)
    assert (seen, exp.data(), om.models.list()) == ([1], None, [])


def test_what_is_left_at_exit_is_sent_by_each_process_once(om):
    code = """
import multiprocessing, ohmline as om
exp = om.runtime.experiment("e").use()
exp.log_metric("m", "parent")
child = multiprocessing.get_context("fork").Process(target=exp.log_metric, args=("m", "child"))
child.start()
child.join()
exp.log_metric("m", "last")"""
    subprocess.run([sys.executable, "-c", code], env={**os.environ, "OHMLINE_BUCKET": om.bucket}, check=True)
    assert values(om.runtime.experiment("e"), key="m") == ["parent", "child", "last"]


def test_only_a_full_buffer_makes_the_caller_wait(om, monkeypatch):
    monkeypatch.setattr(buffer, "MAX_BUFFER_BYTES", 5000)
    exp, gate, order = om.runtime.experiment("e").use(), threading.Event(), []
    exp._buffer.add(exp._run_id, None, 0, lambda: (gate.wait(), order.append("sent")))
    exp.log_param("p", "x" * 5000)
    order.append("buffered")
    gate.set()
    exp.log_param("p", "waited")
    assert (order, len(values(exp, key="p"))) == (["buffered", "sent"], 2)


def test_what_the_server_refuses_is_reported_and_saved(om, caplog):
    exp = om.runtime.experiment("e").use()
    om.runtime.experiment("e").clear(force=True)
    exp.log_metric("precious", 1)
    exp.flush()
    with open(caplog.text.split("They are in ")[1].strip(".\n")) as file:
        assert "precious" in file.read()
