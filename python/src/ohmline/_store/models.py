"""The store of models."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

from .._connection import Json
from .._jobs.scheduled_store import ScheduledStore
from .._values import encode, encode_fields
from .converters import is_instance
from .metadata import Metadata
from .requirements import inherited_needs
from .store import Store

_ONNX = "onnx.model"
_KINDS = {
    **dict.fromkeys((".joblib", ".pkl", ".pickle"), "sklearn.joblib"),
    **dict.fromkeys((".js", ".mjs"), "javascript.model"),
    ".keras": "keras.model",
    ".onnx": _ONNX,
    ".rds": "model.r",
}

Names = Sequence[str] | Mapping[str, Any] | None


class Models(ScheduledStore):
    """Takes a framework's model, or the path of its file or folder."""

    def put(
        self, obj: Any, name: str, attributes: Mapping[str, Any] | None = None, **kwargs: Any
    ) -> Metadata:
        """As in any store. With ``handler``, a folder of any files is a model.

        Inside a task, a model that names no requirements inherits those of the task.
        """
        if "handler" in kwargs and isinstance(obj, str | os.PathLike):
            kwargs["kind"] = kwargs.get("kind") or "python.folder"
        return super().put(obj, name, attributes, **kwargs)

    def link_dataset(
        self,
        name: str,
        Xname: str | None = None,
        Yname: str | None = None,
        Xmeta: Metadata | None = None,
        Ymeta: Metadata | None = None,
        rName: str | None = None,
        features: Names = None,
        labels: Names = None,
        data_store: Store | None = None,
        meta: Metadata | None = None,
        signature: bool = True,
        actions: Sequence[str] | None = None,
        **kwargs: Any,
    ) -> Metadata:
        """Records what a version was trained on, as a fit does. Predictions must then have its features.

        ``features`` and ``labels`` default to the columns of X and Y. ``signature=False`` only records.
        ``data_store`` and ``actions`` are taken for omega|ml's sake: a signature holds for every action.
        """
        link = {
            "x": {"name": Xname or _pinned(Xmeta)},
            "y": {"name": Yname or _pinned(Ymeta)},
            "resultName": rName,
            "features": _names(features),
            "labels": _names(labels),
            "kwargs": encode_fields(kwargs),
            "keepSignature": not signature,
        }
        request = {"name": _pinned(meta) or name, "link": link}
        return Metadata(self, self._write("StoreService/UpdateMetadata", request)["metadata"])

    def _inherited_fields(self) -> Json:
        """A task's packages and lock lie in its own bucket."""
        inherited = inherited_needs()
        return dict(inherited["put"]) if inherited.get("bucket") == self.bucket else {}

    def _pack(self, obj: Any, kind: str | None, kwargs: dict[str, Any]) -> Json:
        if is_instance(obj, "onnx", "ModelProto"):
            return {**super()._pack(obj.SerializeToString(), kind, kwargs), "kind": _ONNX}
        is_file = isinstance(obj, str | os.PathLike) and os.path.isfile(obj)
        found = _KINDS.get(os.path.splitext(obj)[1].lower()) if is_file else None
        return {"kind": found, **super()._pack(obj, kind, kwargs)}


def _pinned(metadata: Metadata | None) -> str | None:
    return None if metadata is None else f"{metadata.name}@{metadata.version}"


def _names(given: Names) -> Any:
    if given is None or isinstance(given, Mapping):
        return encode(given)
    return [given] if isinstance(given, str) else list(given)
