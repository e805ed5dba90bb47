import json

import pandas as pd
import pytest

from ohmline import VirtualObjectHandler, virtualobj
from ohmline.errors import PreconditionError, TaskFailedError


def returned(task):
    return json.loads(task.get(60))["result"]


def put_add(om):
    def add(om, n, previous=0):
        return previous + n

    om.scripts.put(add, "add")


def test_a_stored_function_runs_as_a_script(om):
    put_add(om)
    run = om.runtime.script("add").run(2, previous=40, __format="python").get(60)
    assert (run["script"], run["args"], run["kwargs"], run["result"]) == ("add", [2], {"previous": 40}, 42)


def test_a_script_may_be_async_and_its_groups_keep_their_keys(om):
    async def totals(om, as_series):
        sums = pd.DataFrame({"key": ["a", "b", "a"], "n": [1, 2, 3]}).groupby("key").sum()
        return sums.n if as_series else sums

    om.scripts.put(totals, "totals")
    assert returned(om.runtime.script("totals").run(True)) == {"a": 4, "b": 2}
    assert returned(om.runtime.script("totals").run(False)) == [{"key": "a", "n": 4}, {"key": "b", "n": 2}]


def test_the_times_that_label_a_scripts_result_become_text(om):
    om.scripts.put(lambda om: pd.Series([1], index=pd.to_datetime(["2025-03-01"])), "daily")
    assert returned(om.runtime.script("daily").run()) == {"2025-03-01 00:00:00": 1}


def test_a_sequence_gives_each_step_its_own_status_and_result(om):
    put_add(om)
    with om.runtime.sequence() as crt:
        first = crt.script("add").run(1)
        om.runtime.require("cpu").script("add").run(10)
        with pytest.raises(PreconditionError, match="has not been started"):
            first.get()
        result = crt.run()

    assert returned(result) == 11
    assert [json.loads(each)["result"] for each in result.getall()] == [1, 11]
    assert [step.id for step, _ in result.collect()] == [first.id, f"{result.id}.1"]
    assert (first.status, returned(first)) == ("SUCCESS", 1)
    assert [task.id for task in om.runtime.tasks(label="cpu")] == [f"{result.id}.1"]


def test_a_virtual_model_reduces_nested_steps(om):
    put_add(om)

    @virtualobj
    def combine(data=None, method=None, **kwargs):
        return [method, data]

    om.models.put(combine, "combine")
    with om.runtime.mapreduce() as crt:
        crt.script("add").run(1)
        with crt.parallel() as inner:
            inner.script("add").run(2)
            om.runtime.script("add").run(3)
        crt.model("combine").reduce()
        result = crt.run()

    assert result.get(60) == ["reduce", [1, [2, 3]]]


def test_a_failed_pipeline_is_retried(om):
    class Picky(VirtualObjectHandler):
        def run(self, data=None, store=None):
            return data + len(store.list("fixed")) / len(store.list("fixed"))

    put_add(om)
    om.scripts.put(Picky, "picky")
    with om.runtime.sequence() as crt:
        first = crt.script("add").run(1)
        crt.script("picky").run()
        result = crt.run()
    with pytest.raises(TaskFailedError, match="ZeroDivisionError"):
        result.get(60)

    om.scripts.put(b"", "fixed")

    assert (returned(result.retry()), first.attempts) == (2, 1)


def test_a_task_is_found_cancelled_and_keyed(om):
    waiting = om.runtime.require("nobody", idempotency_key="once").script("add")
    task = om.runtime.result(waiting.run(1).id, wait=False)
    assert waiting.run(1).id == task.id

    task.revoke()

    assert [each.id for each in om.runtime.tasks(state="cancelled")] == [task.id]
    with pytest.raises(TaskFailedError, match="cancelled"):
        om.runtime.result(task.id)


def test_a_task_has_its_log_and_lineage_and_is_rerun(om):
    def count(om):
        om.logger.info("counting")
        return len(om.datasets.get("rows"))

    om.scripts.put(count, "count")
    rows = om.datasets.put({"n": 1}, "rows")
    task = om.runtime.script("count").run()
    assert list(task.log(follow=True)) == ["INFO counting"]
    om.datasets.put({"n": 2}, "rows")

    assert f"data/rows@{rows.version}" in task.lineage()["read"]
    assert (returned(task.rerun()), returned(om.runtime.script("count").run())) == (1, 2)


def test_local_mode_runs_here(om, monkeypatch):
    monkeypatch.setenv("ONLY_HERE", "yes")
    om.scripts.put(lambda om: __import__("os").environ.get("ONLY_HERE"), "where")
    assert returned(om.runtime.script("where").run()) is None

    om.runtime.mode(local=True)

    assert returned(om.runtime.script("where").run()) == "yes"
