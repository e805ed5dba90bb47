"""A stored notebook that runs on a worker."""

from __future__ import annotations

import builtins
import datetime as dt
from collections.abc import Callable, Iterable
from typing import Any

from .._connection import Json
from .._functions.workflow import request_id_for
from .._runtime.task import Task
from .._store.metadata import Metadata
from .._values import encode, encode_arguments
from .schedule import RunAt
from .scheduled_store import ScheduledStore

_COLUMNS = {"name": "name", "task_id": "taskId", "status": "status", "run_status": "runStatus"}


class JobProxy:
    """``task_group`` defaults to that of this proxy's last ``map``. ``"*"`` is all."""

    def __init__(
        self, name: str, jobs: ScheduledStore, submit: Callable[[Json], Task], settings: Json
    ) -> None:
        self.name = name
        self.task_group: str | None = None
        self._jobs = jobs
        self._submit = submit
        self._settings = settings

    def run(self, *args: Any, event: str | None = None, **kwargs: Any) -> Task:
        """The notebook finds the first argument as ``job["param"]``, and each keyword as a variable.

        The result has the ``name`` of the executed notebook.
        """
        return self._submit({"job": {"name": self.name, **encode_arguments(args, kwargs), "event": event}})

    def schedule(
        self, run_at: RunAt = None, last_run: dt.datetime | None = None, *, timezone: str | None = None
    ) -> Metadata:
        """With this runtime's label and options."""
        return self._jobs._schedule(self.name, run_at, last_run, timezone, self._settings)

    def map(
        self,
        jobs: Iterable[Any],
        job_ids: Iterable[str | int] | None = None,
        require: str | None = None,
        reset: bool = False,
        task_group: str | None = None,
    ) -> builtins.list[Metadata]:
        """Stores a task notebook for each value, and starts it. By default they are a new group."""
        request = {
            "values": encode([*jobs], in_order=True),
            "jobIds": encode([] if job_ids is None else [*job_ids]),
            "options": self._settings["options"],
        }
        response = self._start("Map", task_group, reset, require, request)
        self.task_group = response["taskGroup"]
        return [self._jobs._require(task["name"]) for task in response.get("tasks", [])]

    def restart(
        self, task_group: str | None = None, reset: bool = False, require: str | None = None
    ) -> builtins.list[str]:
        """Starts those that have no good result and are not under way, and gives their names."""
        response = self._start("Restart", task_group or self.task_group, reset, require, {})
        return [task["name"] for task in response.get("tasks", [])]

    def status(self, task_group: str | None = None) -> Any:
        """A DataFrame with ``name``, ``task_id``, ``status`` and ``run_status``; without pandas, dicts."""
        rows = [
            {column: task.get(field) for column, field in _COLUMNS.items()}
            for task in self._tasks(task_group)
        ]
        try:
            import pandas
        except ImportError:
            return rows
        return pandas.DataFrame(rows, columns=[*_COLUMNS])

    def list(self, task_group: str | None = None, raw: bool = False) -> builtins.list[Any]:
        """The task notebooks' names, or with ``raw`` their Metadata."""
        return [
            self._jobs._require(task["name"]) if raw else task["name"] for task in self._tasks(task_group)
        ]

    def _start(
        self, operation: str, group: str | None, reset: bool, label: str | None, request: Json
    ) -> Json:
        shared = {
            "name": self.name,
            "requestId": request_id_for(self._jobs._connection, [operation, self.name, group, request]),
            "taskGroup": group,
            "reset": reset,
            "label": label or self._settings["label"],
        }
        return self._jobs._connection.call(f"JobService/{operation}", {**shared, **request})

    def _tasks(self, group: str | None) -> builtins.list[Json]:
        request = {"name": self.name, "taskGroup": group or self.task_group}
        return [*self._jobs._connection.call("JobService/ListMapped", request).get("tasks", [])]
