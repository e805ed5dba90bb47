"""An experiment: its runs, and what they have logged."""

from __future__ import annotations

import datetime as dt
import socket
import uuid
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .._connection import Json
from ..errors import InvalidArgumentError, NotFoundError, PreconditionError
from . import ambient
from .monitor import DriftMonitor
from .provider import NoTrackTracker, TrackingProvider
from .reading import ReadingTracker

if TYPE_CHECKING:
    from .._omega import Omega
    from .._store.store import Store


class SimpleTracker(ReadingTracker):
    """As a context, it is one run. Tasks that are submitted inside log to that run too."""

    _is_profiling = False

    def start(self, name: str | None = None) -> int:
        """Starts a new run, and gives its number."""
        request = {
            "experimentId": self._id,
            "requestId": uuid.uuid4().hex,
            "name": name,
            "started": _now(),
            "node": socket.gethostname(),
        }
        number = self._activate(self._call("TrackingService/StartRun", request)["run"])
        if self._is_profiling:
            self._profile()
        return number

    def stop(self, status: str = "FINISHED") -> None:
        self.profiler.stop()
        request = {"runId": self._active_id(), "status": status, "ended": _now()}
        self._buffer.add(request["runId"], None, 0, lambda: self._call("TrackingService/UpdateRun", request))
        self.flush()

    def active_run(self, run: int | None = None) -> int:
        """Goes on with a run, by default the latest, or starts the first. Gives its number."""
        try:
            return self._activate(self._run(run or -1))
        except NotFoundError:
            if run:
                raise
        return self.start()

    def use(self, run: int | None = None) -> SimpleTracker:
        self.active_run(run)
        return self

    def status(self, run: int | None = None) -> str:
        return "STOPPED" if "ended" in self._run(run) else "STARTED"

    def clear(self, force: bool = False) -> None:
        """Removes all its runs, records and artifacts for good."""
        if not force:
            raise PreconditionError("Clearing cannot be undone. Pass force=True to do it.")
        self.flush()
        self._call("ExperimentService/ClearExperiment", {"id": self._id})
        self._run_id = self._number = None

    def track(
        self,
        obj: str,
        store: Store | str | None = None,
        label: str | None = None,
        monitor: bool = False,
        monitor_kwargs: Mapping[str, Any] | None = None,
        *,
        sample: float | None = None,
        retention_days: float | None = None,
    ) -> None:
        """Each later call of the object, by default a model, on a worker with the label is a run here.

        A model's online calls also go to its prediction log: the share ``sample`` of them, for
        ``retention_days``. At first those are 1 and 30.
        """
        store, label = (None, store) if isinstance(store, str) else (store, label)
        request = {
            "experimentId": self._id,
            "prefix": (store or self._omega.models).prefix,
            "name": obj,
            "label": label,
        }
        log = {"sample": sample, "retentionDays": retention_days}
        # A service of the first release refuses a field that it does not know, even an empty one.
        self._call(
            "MonitorService/Track", request | {key: each for key, each in log.items() if each is not None}
        )
        if monitor:
            self.as_monitor(obj, store=store, **(monitor_kwargs or {}))

    def as_monitor(
        self,
        obj: str,
        alerts: Sequence[Mapping[str, Any]] | None = None,
        schedule: str | None = None,
        store: Store | None = None,
        *,
        timezone: str | None = None,
        **settings: Any,
    ) -> DriftMonitor:
        """Makes or changes the monitor of a model, or with ``store=om.datasets`` of a dataset.

        An alert is a dict with ``recipients``, the URLs of webhooks. ``schedule`` defaults to daily, and may
        be ``"never"``. The other settings are ``columns``, ``catcols``, ``ci``, ``label`` and ``quality``.
        """
        if alerts is not None:
            settings["recipients"] = [url for alert in alerts for url in alert.get("recipients", [])]
        request = {
            "experimentId": self._id,
            "prefix": (store or self._omega.models).prefix,
            "name": obj,
            "settings": settings,
        }
        response = self._call(
            "MonitorService/SetMonitor",
            {**request, "schedule": schedule and {"text": schedule, "timeZone": timezone}},
        )
        return DriftMonitor(self, response["monitor"], response["run"], settings.get("label", "default"))

    def __enter__(self) -> SimpleTracker:
        self.start()
        ambient.trackers.set((*ambient.trackers.get(), self))
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        ambient.trackers.set(tuple(each for each in ambient.trackers.get() if each is not self))
        if self._run_id is not None:
            super().__exit__(kind, *details)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r}, run={self._number})"

    def _activate(self, run: Json) -> int:
        self._run_id, self._number = run["id"], run["number"]
        return int(run["number"])

    def _tracking(self) -> Json:
        profiling = {"profileSeconds": self.profiler.interval, "profileMetrics": self.profiler.metrics}
        return {
            "runId": self._active_id(),
            "autotrack": self.autotrack,
            **(profiling if self._is_profiling else {}),
        }


class ProfilingTracker(SimpleTracker):
    """Also logs ``profile`` events, of this process and of the runners of its tasks. See ``profiler``."""

    _is_profiling = True


_PROVIDERS: dict[str, type[SimpleTracker]] = {
    "default": SimpleTracker,
    "simple": SimpleTracker,
    "profiling": ProfilingTracker,
}


def open_experiment(
    omega: Omega, name: str, provider: str | type[TrackingProvider] | None, autotrack: bool
) -> Any:
    own = NoTrackTracker if provider == "notrack" else provider
    if isinstance(own, type):
        return own(name, omega, autotrack)
    if own is not None and own not in _PROVIDERS:
        raise InvalidArgumentError(
            f"There is no provider {own!r}. Use simple, profiling, notrack or a class."
        )
    try:
        # Looking first lets a key that may only read open one.
        found = omega._connection.call("ExperimentService/GetExperiment", {"name": name})
    except NotFoundError:
        found = omega._connection.call("ExperimentService/OpenExperiment", {"name": name, "provider": own})
    return tracker_of(omega, found["experiment"], own, autotrack)


def tracker_of(
    omega: Omega, experiment: Json, provider: str | None = None, autotrack: bool = False
) -> SimpleTracker:
    chosen = _PROVIDERS.get(provider or experiment["provider"], SimpleTracker)
    return chosen(experiment["name"], omega, experiment["id"], autotrack=autotrack)


def _now() -> str:
    return dt.datetime.now(dt.timezone.utc).isoformat()
