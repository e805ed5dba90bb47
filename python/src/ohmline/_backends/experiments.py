from __future__ import annotations

from typing import Any

from .base import BaseDataBackend


class ExperimentBackend(BaseDataBackend):
    """An experiment. ``get`` gives its tracker, as ``om.runtime.experiment(name)`` does."""

    KIND = "experiment.tracker"

    def get(self, name: str, **kwargs: Any) -> Any:
        from .._tracking.tracker import tracker_of

        omega, request = self.data_store._omega, {"id": self.data_store._require(name).id}
        return tracker_of(
            omega, omega._connection.call("ExperimentService/GetExperiment", request)["experiment"]
        )
