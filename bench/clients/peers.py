"""Ray, MLflow, papermill and MLServer. Each is imported only for its own work."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from work import IDLE_SECONDS, METRICS, Samples, all_at_once, losses, round_trips, serve, timed, wine_model

MLFLOW_BATCH = 1000


def on_ray() -> tuple[Callable[[list[list[float]]], Any], list[list[float]], list[int]]:
    import ray

    ray.init(include_dashboard=False, _node_ip_address="127.0.0.1")
    model, rows, labels = wine_model()
    stored, predict = ray.put(model), ray.remote(lambda model, row: model.predict([row]))
    return lambda batch: ray.get([predict.remote(stored, row) for row in batch]), rows, labels


def task() -> Samples:
    predict_each, rows, labels = on_ray()
    return round_trips(lambda row: predict_each([row])[0], rows, labels)


def metrics() -> Samples:
    from mlflow import MlflowClient
    from mlflow.entities import Metric

    client = MlflowClient(sys.argv[2])

    def log(_: int) -> Any:
        run = client.create_run("0").info.run_id
        points = [Metric("loss", loss, 0, step) for step, loss in losses()]
        for start in range(0, METRICS, MLFLOW_BATCH):
            client.log_batch(run, points[start : start + MLFLOW_BATCH])
        return run

    def is_stored(_: int, run: str) -> bool:
        return len(client.get_metric_history(run, "loss")) == METRICS

    return {"metrics": timed(log, is_stored, 5, warm_up=1)}


def notebook() -> Samples:
    import nbformat
    import papermill

    source = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell("1 + 1")])
    nbformat.write(source, "sum.ipynb")
    seconds = timed(
        lambda _: papermill.execute_notebook(
            "sum.ipynb", "result.ipynb", kernel_name="python3", language="python", progress_bar=False
        ),
        lambda _, result: result.cells[-1].outputs[0]["data"]["text/plain"] == "2",
        9,
        warm_up=1,
        pause=IDLE_SECONDS,
    )
    return {"notebook": seconds}


def rest() -> Samples:
    """Lays the model out for MLServer, as it is and with batching."""
    import joblib

    model, _, _ = wine_model()
    for name, batching in {"plain": {}, "batched": {"max_batch_size": 32, "max_batch_time": 0.002}}.items():
        Path(name).mkdir()
        joblib.dump(model, Path(name, "model.joblib"))
        settings = {"name": name, "implementation": "mlserver_sklearn.SKLearnModel", **batching}
        Path(name, "model-settings.json").write_text(json.dumps(settings))
    Path("settings.json").write_text(json.dumps({"host": "127.0.0.1", "parallel_workers": 0, "debug": False}))
    return {}


serve(task=task, parallel=lambda: all_at_once(*on_ray()), metrics=metrics, notebook=notebook, rest=rest)
