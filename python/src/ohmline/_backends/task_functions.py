"""Stored task functions."""

from __future__ import annotations

import copy
import json
import pickle
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from .._blobs import uploads
from .._connection import Json
from .._store.metadata import Metadata
from .._store.requirements import upload_bundle
from ..errors import InvalidArgumentError, PreconditionError
from . import libraries, warm
from .packaged import PackagedBackend

if TYPE_CHECKING:
    from .._store.store import Store


class TaskFunctionBackend(PackagedBackend):
    """A function of ``@om.task``, with all that it calls. Run it with ``om.runtime.script(name)``."""

    KIND = "python.task"
    PROMOTE = "export"

    @classmethod
    def supports(cls, obj: Any, name: str, **kwargs: Any) -> bool:
        from .._functions.function import TaskFunction

        return isinstance(obj, TaskFunction)

    def put(
        self, obj: Any, name: str, attributes: Mapping[str, Any] | None = None, **kwargs: Any
    ) -> Metadata:
        self._warn_of_unknown(kwargs)
        if self.model_store.prefix != "scripts/":
            raise InvalidArgumentError("A task function is a script. Put it with om.scripts.put.")
        part = obj._code.part()
        if "storedAs" in part:
            raise InvalidArgumentError(f"The function is scripts/{part['storedAs']}. Copy it with promote.")
        return _put(self.model_store, part, name, {"task": json.dumps(obj._defaults())})

    def get(self, name: str, **kwargs: Any) -> Any:
        """The task function, which submits this version."""
        from .._functions.code import Code
        from .._functions.function import TaskFunction

        metadata = self._metadata_of(name)
        with libraries.explaining(metadata):
            part = {**self._part_of(metadata), "storedAs": f"{metadata.name}@{metadata.version}"}
        return TaskFunction(Code(None, part=part), None, {}, self.model_store._omega)

    def load(self, metadata: Metadata) -> Callable[..., Any]:
        from .._functions.code import load

        part = warm.models.get(metadata, lambda: self._part_of(metadata))
        with libraries.explaining(metadata):
            return load(part)

    def _part_of(self, metadata: Metadata) -> Json:
        part: Json = pickle.loads(self._read(metadata))
        if part["format"] > 1:
            raise PreconditionError(f"scripts/{metadata.name} was stored by a later SDK. Upgrade this one.")
        return part


def store_once(scripts: Store, part: Json) -> None:
    from .._functions.code import stored_name

    if "storedAs" not in part and not scripts.exists(stored_name(part)):
        _put(scripts, part, stored_name(part), {})


def _put(scripts: Store, part: Json, name: str, kind_meta: Json) -> Metadata:
    """Requirements that the put itself names take the place of the function's."""
    connection, inherited = scripts._connection, part["inherited"] or {}
    fields = dict(inherited["put"]) if inherited.get("bucket") == scripts.bucket else {}
    if part["environment"] and scripts._requirements is None:
        fields["environment"] = upload_bundle(part["environment"], connection)
    elif scripts._requirements is not None:
        scripts._requirements.note_libraries(part["modules"])
    secrets = {**fields.get("secrets", {}), **part["secrets"], **(scripts._put_fields.get("secrets") or {})}
    store = copy.copy(scripts)
    store._put_fields = {**fields, **scripts._put_fields, "secrets": secrets or None}
    # Its own packages are stored with the version, so the file needs only those of the functions that it
    # calls.
    file = uploads.upload(connection, pickle.dumps({**part, "environment": None}, 5))
    return store._put_content(
        name, {"file": file}, TaskFunctionBackend.KIND, None, {**kind_meta, "libraries": part["libraries"]}
    )
