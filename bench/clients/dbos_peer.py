"""DBOS's worker and its callers. The second argument is the seconds between their polls of PostgreSQL."""

import os
import sys
import threading
from collections.abc import Callable
from typing import Any

from dbos import DBOS, DBOSClient  # type: ignore[import-not-found]
from sqlalchemy import create_engine
from work import CALLERS, Samples, many_callers, round_trips, serve, wine_model

DATABASE_URL = "postgresql+psycopg://bench@127.0.0.1/postgres"
QUEUE = "predictions"
WORKFLOW = "predict"

polling_seconds = float(sys.argv[2])
model, rows, labels = wine_model()


def worker() -> Samples:
    """Runs predictions until it is killed. The workflow has no step, which would cost it one more write."""
    DBOS(
        config={
            "name": "bench",
            "system_database_url": DATABASE_URL,
            "executor_id": str(os.getpid()),
            "enable_otlp": False,
            # By default, each use of a connection begins with a round trip that tests it.
            "db_engine_kwargs": {"pool_pre_ping": False},
        }
    )

    def predict(row: list[float]) -> Any:
        return model.predict([row]).tolist()

    DBOS.workflow(name=WORKFLOW)(predict)
    DBOS.launch()
    DBOS.register_queue(QUEUE, polling_interval_sec=polling_seconds)
    print("The worker is ready.", flush=True)
    threading.Event().wait()
    return {}


def predictor() -> Callable[[list[float]], Any]:
    # With this engine each caller has a connection of its own, which is not tested before each use.
    engine = create_engine(DATABASE_URL, pool_size=CALLERS)
    client = DBOSClient(
        system_database_engine=engine,
        system_database_polling_concurrency=CALLERS,
        # Otherwise the callers of an interrupted benchmark would wait for PostgreSQL for ever.
        retry_connection_errors=False,
    )
    options = {"queue_name": QUEUE, "workflow_name": WORKFLOW}
    return lambda row: client.enqueue(options, row).get_result(polling_interval_sec=polling_seconds)


def task() -> Samples:
    return round_trips(predictor(), rows, labels)


def callers() -> Samples:
    return many_callers(predictor(), rows, labels)


serve(worker=worker, task=task, callers=callers)
