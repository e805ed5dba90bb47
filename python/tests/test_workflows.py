import concurrent.futures
import dataclasses
import importlib.util
import json
import os
import random

import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import ohmline


@pytest.fixture
def note(tmp_path):
    """Notes a call, and says how often it has been made."""

    def note(name):
        with open(tmp_path / str(name), "a") as file:
            file.write("x")
        return len((tmp_path / str(name)).read_text())

    return note


def calls_in(folder):
    return {path.name: len(path.read_text()) for path in folder.iterdir()}


def test_a_workflow_that_starts_again_finds_its_children_in_any_order(om, note, tmp_path):
    @om.task
    def child(value):
        return note(min(value)), value

    @om.task
    def parent():
        @ohmline.task
        def inner(frame):
            return note("inner")

        values = [{"a", "x"}, {"b", "y"}, {"c", "z"}, {"a", "x"}]
        random.shuffle(values)
        with concurrent.futures.ThreadPoolExecutor(4) as pool:
            results = list(pool.map(lambda value: (child.submit(value).get()[1], value), values))
        large = pd.DataFrame({"x": range(150_000)})
        others = [
            inner.submit(large).get(),
            len(ohmline.runtime.model("line").predict(large).get()),
            child.map([["m"], ["n"]]).get(),
            json.loads(ohmline.runtime.script("script").run().get())["result"],
        ]
        if note("parent") == 1:
            os._exit(1)
        return all(got == sent for got, sent in results), others

    om.models.put(LinearRegression().fit(pd.DataFrame({"x": [0, 1]}), [0, 1]), "line")
    om.scripts.put(lambda om: note("script"), "script")
    task = parent.submit()
    assert task.get() == (True, [1, 150_000, [(1, ["m"]), (1, ["n"])], 1])
    assert calls_in(tmp_path) == {"a": 2, "parent": 2, **dict.fromkeys([*"bcmn", "inner", "script"], 1)}
    assert (task.attempts, len(task.steps())) == (2, 8)


def test_a_retry_repeats_only_what_failed_and_a_lost_runner_repeats_nothing(om, note, tmp_path):
    @om.task
    def child(name):
        if note(name) == 1 and name == "bad":
            raise KeyError(name)
        return name

    @om.task
    def parent():
        tasks = [child.submit(name) for name in ("good", "bad")]
        try:
            return [task.get() for task in tasks]
        except KeyError:
            if note("caught") == 1:
                os._exit(1)
            raise

    task = parent.submit()
    with pytest.raises(KeyError) as raised:
        task.get()
    assert raised.value.step_id == task.steps()[1].id
    assert "raise KeyError(name)" in raised.value.traceback
    assert "task.get() for task" in raised.value.traceback
    assert calls_in(tmp_path) == {"good": 1, "bad": 1, "caught": 2}
    assert task.retry().get() == ["good", "bad"]
    assert calls_in(tmp_path) == {"good": 1, "bad": 2, "caught": 2}


def test_cancelling_a_workflow_cancels_all_that_it_started(om):
    never = om.task(lambda x: x, label="nobody")

    @om.task
    def middle():
        return never.map([1, 2]).id

    @om.task
    def parent():
        waiting = never.submit(middle.submit().get())
        print("started", flush=True)
        return waiting

    task = parent.submit()
    assert "started" in task.log(follow=True)
    task.cancel()
    done, waiting = task.steps()
    assert [each.status for each in (done, waiting, *done.steps()[0].steps())] == [
        "SUCCESS",
        *["CANCELLED"] * 3,
    ]
    with pytest.raises(ohmline.PreconditionError, match=f"Retry that, the task {task.id}"):
        waiting.retry()


def test_functions_may_call_each_other_and_themselves(om):
    @om.task
    def is_even(n):
        return n == 0 or is_odd.submit(n - 1)

    @om.task
    def is_odd(n):
        return n != 0 and is_even.submit(n - 1).get()

    assert is_even.submit(3).get() is False
    assert om.task(lambda n: is_odd(n)).submit(1).get() is True
    assert len(om.scripts.list("_functions/*", include_temp=True)) == 3


def test_a_script_has_no_children_as_before(om, note, tmp_path):
    def script(om):
        om.runtime.script("inner").run().get()
        if note("outer") == 1:
            os._exit(1)

    om.scripts.put(script, "outer")
    om.scripts.put(lambda om: note("inner"), "inner")
    task = om.runtime.script("outer").run()
    task.get()
    assert (calls_in(tmp_path), task.steps()) == ({"outer": 2, "inner": 2}, [])


def test_a_stored_workflow_has_all_that_it_calls_and_its_options(om, tmp_path):
    @om.task
    def double(x):
        return 2 * x

    @om.task(priority=7)
    def nightly(*regions, extra=0):
        return pd.DataFrame({"total": [sum(double.map(regions).get()) + extra]})

    om.scripts.put(nightly, "nightly")
    other = om[om.bucket + "-live"]
    om.scripts.promote("nightly", other.scripts)
    task = other.runtime.script("nightly").run(1, 2, extra=10, __format="python")
    assert (task.get()["result"].total.tolist(), task.priority) == ([16], 7)
    assert [step.priority for step in task.steps()] == [7]
    assert other.runtime.options(priority=1).script("nightly").run().priority == 1
    fetched = other.scripts.get("nightly").submit(4)
    assert (fetched.get().total.tolist(), fetched.priority) == ([8], 7)


def test_a_child_has_its_own_package_and_secret_and_its_workflow_neither(om, tmp_path, monkeypatch):
    package = tmp_path / "regionlib"
    package.mkdir()
    (package / "__init__.py").write_text("import threading\nLOCK = threading.Lock()\nFACTOR = 2")
    monkeypatch.syspath_prepend(tmp_path)
    regionlib = importlib.import_module("regionlib")
    om.secrets.put("warehouse", "open sesame")

    @om.task(requirements=[package], secrets={"PASSWORD": "warehouse"})
    def child():
        return ohmline.task(lambda: regionlib.FACTOR).submit().get() * len(os.environ["PASSWORD"])

    @om.task
    def parent():
        return child.submit().get(), importlib.util.find_spec("regionlib"), os.environ.get("PASSWORD")

    assert parent.submit().get() == (22, None, None)
    (package / "__init__.py").write_text("FACTOR = 10")
    assert parent.submit().get() == (110, None, None)


def test_the_trace_follows_the_tree(om):
    trace_id = "ab" * 16
    traced = ohmline.Omega.at(
        dataclasses.replace(om._endpoint, trace={"traceparent": f"00-{trace_id}-{'1' * 16}-01"})
    )
    child = om.task(lambda: ohmline.runtime._connection.endpoint.trace["traceparent"])
    assert traced.task(lambda: child.submit()).submit().get().split("-")[1] == trace_id


def test_lineage_follows_the_tree(om):
    @om.task
    def load():
        return ohmline.datasets.get("sales")

    @om.task
    def save(frame):
        ohmline.datasets.put(frame, "report")

    sales = om.datasets.put(pd.DataFrame({"a": [1]}), "sales")
    task = om.task(lambda: save.submit(load.submit())).submit()
    task.get()
    source, report = f"data/sales@{sales.version}", f"data/report@{om.datasets.metadata('report').version}"
    assert (source in task.lineage()["read"], task.lineage()["written"]) == (True, [report])

    def paths(tree):
        return {each["id"]: [node["path"] for node in each.get("objects", [])] for each in tree["tasks"]}

    upstream = paths(om.lineage("data/report")["upstream"])
    assert (source in upstream[task.id], source in upstream[task.steps()[1].id]) == (True, False)
    assert paths(om.lineage("data/sales")["downstream"])[task.id] == [report]
