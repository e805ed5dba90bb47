"""Ohmline or omega|ml, whichever the second argument names. One program serves both."""

import importlib
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from work import (
    IDLE_SECONDS,
    METRICS,
    NOTEBOOKS,
    Rows,
    Samples,
    all_at_once,
    losses,
    many_callers,
    orders,
    round_trips,
    serve,
    squares,
    timed,
    wine_model,
)

SUBMITTING_THREADS = 16

om = importlib.import_module(sys.argv[2]).setup()


def stored_model() -> tuple[Any, Rows, list[int]]:
    model, rows, labels = wine_model()
    om.models.put(model, "wine")
    return om.runtime.model("wine"), rows, labels


def predictor() -> tuple[Callable[[list[float]], Any], Rows, list[int]]:
    """With the further argument `wait`, the submission waits for the result."""
    model, rows, labels = stored_model()
    if "wait" in sys.argv[3:]:
        model = om.runtime.options(wait=20).model("wine")
    return lambda row: model.predict([row]).get(), rows, labels


def task() -> Samples:
    return round_trips(*predictor())


def functions() -> Samples:
    """A function's call and a prediction take turns, so that a change in the machine's load falls on both."""
    predict, rows, labels = predictor()
    square = om.task(lambda x: x * x)
    samples: Samples = {"prediction": [], "function": []}
    for warm_up in (500, 0, 0, 0, 0):
        samples["prediction"] += timed(
            lambda n: predict(rows[0]), lambda _, got: list(got) == labels[:1], 100, warm_up
        )
        samples["function"] += timed(
            lambda n: square.submit(n).get(), lambda n, got: got == n * n, 100, warm_up
        )
    return {**samples, "map": squares(lambda items: square.map(items).get())}


def callers() -> Samples:
    return many_callers(*predictor())


def parallel() -> Samples:
    model, rows, labels = stored_model()

    def independently(batch: Rows) -> Any:
        # A submission waits for the journal, so several are made at once.
        with ThreadPoolExecutor(SUBMITTING_THREADS) as threads:
            tasks = list(threads.map(lambda row: model.predict([row]), batch))
            return list(threads.map(lambda task: task.get(), tasks))

    def as_a_pipeline(batch: Rows) -> Any:
        with om.runtime.parallel() as steps:
            for row in batch:
                steps.model("wine").predict([row])
            return steps.run().getall()

    return {
        "pipeline": all_at_once(as_a_pipeline, rows, labels),
        "independent": all_at_once(independently, rows, labels),
    }


def rest() -> Samples:
    _, rows, labels = stored_model()
    return {"row": rows[-1], "label": [labels[-1]]}


def tables() -> Samples:
    frame = orders()
    cheap, totals = frame[frame.price < 0.01], frame.groupby("region").quantity.sum().to_dict()
    return {
        "put": timed(lambda n: om.datasets.put(frame, f"orders{n}"), lambda _, stored: stored, 3),
        "get": timed(
            lambda _: om.datasets.get("orders0"),
            lambda _, got: all(got[name].tolist() == frame[name].tolist() for name in frame.columns),
            3,
        ),
        "filter": timed(
            lambda _: om.datasets.get("orders0", price__lt=0.01),
            lambda _, got: got.number.tolist() == cheap.number.tolist(),
            9,
            warm_up=1,
        ),
        "group": timed(
            lambda _: om.datasets.getl("orders0").groupby("region").agg({"quantity": "sum"}),
            lambda _, got: got.quantity_sum.to_dict() == totals,
            9,
            warm_up=1,
        ),
    }


def metrics() -> Samples:
    experiment = om.runtime.experiment("loss")

    def log(_: int) -> Any:
        with experiment:
            for step, loss in losses():
                experiment.log_metric("loss", loss, step=step)
        return experiment

    def is_stored(_: int, experiment: Any) -> bool:
        return len(experiment.data(event="metric", key="loss")) == METRICS

    return {"metrics": timed(log, is_stored, 5, warm_up=1)}


def notebook() -> Samples:
    def has_answer(_: int, result: Any) -> bool:
        return bool(om.jobs.get(result.name).cells[-1].outputs[0]["data"]["text/plain"] == "2")

    om.jobs.create("1 + 1", "sum")
    # A worker keeps a kernel ready once it has run a notebook, so only its first run can be cold.
    rounds, warm_up = (1, 0) if sys.argv[3] == "cold" else (NOTEBOOKS, 1)
    return {"notebook": timed(lambda _: om.jobs.run("sum"), has_answer, rounds, warm_up, IDLE_SECONDS)}


serve(
    task=task,
    functions=functions,
    callers=callers,
    parallel=parallel,
    rest=rest,
    tables=tables,
    metrics=metrics,
    notebook=notebook,
)
