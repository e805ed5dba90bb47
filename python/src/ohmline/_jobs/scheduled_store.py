from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from .._connection import Json
from .._store.metadata import Metadata
from .._store.secrets import secret_names
from .._store.store import Store
from .._times import time_from_text
from .._values import encode_arguments
from .schedule import RunAt, instant_of, spec_of


class ScheduledStore(Store):
    """A store whose objects can be run on a schedule."""

    def schedule(
        self,
        name: str,
        run_at: RunAt = None,
        last_run: dt.datetime | None = None,
        *,
        timezone: str | None = None,
        require: str | None = None,
        args: Sequence[Any] = (),
        kwargs: Mapping[str, Any] | None = None,
        timeout: float | None = None,
        retries: int | None = None,
        secrets: Mapping[str, str] | None = None,
    ) -> Metadata:
        """Takes the place of any schedule that it has. Without ``run_at``, a notebook's first cell says when.

        The first run is due after ``last_run``, which defaults to now.
        """
        options: Json = {"timeoutSeconds": timeout, "retries": retries}
        options |= {"secrets": secret_names(secrets)} if secrets else {}
        request = {"label": require, "options": options, **encode_arguments(args, kwargs or {})}
        return self._schedule(name, run_at, last_run, timezone, request)

    def get_schedule(self, name: str, only_pending: bool = False) -> tuple[str | None, list[dict[str, Any]]]:
        """Its cron expression or None, and its recent triggers."""
        schedule = self._call("ScheduleService/GetSchedule", {"name": name}).get("schedule", {})
        # An object that was imported has the attributes of a schedule that stayed behind.
        triggers = [
            each
            for each in self._require(name).attributes.get("triggers", [])
            if schedule or each["status"] != "PENDING"
        ]
        return schedule.get("cron"), [
            each for each in triggers if each["status"] == "PENDING" or not only_pending
        ]

    def drop_schedule(self, name: str) -> Metadata:
        self._call("ScheduleService/DropSchedule", {"name": name})
        return self._require(name)

    def triggers(self, name: str) -> Iterator[dict[str, Any]]:
        """All the times that have come, newest first."""
        for page in self._paged("ScheduleService/ListTriggers", {"name": name}):
            for each in page.get("triggers", []):
                yield {
                    "run-at": time_from_text(each["due"]),
                    "status": each["status"],
                    "task_id": each.get("taskId"),
                    "message": each.get("message", ""),
                }

    def _schedule(
        self, name: str, run_at: RunAt, last_run: dt.datetime | None, timezone: str | None, request: Json
    ) -> Metadata:
        self._call(
            "ScheduleService/SetSchedule",
            {"name": name, "spec": spec_of(run_at, timezone), "lastRun": instant_of(last_run), **request},
        )
        return self._require(name)
