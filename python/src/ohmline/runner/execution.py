"""Runs one task, and reports whatever happens."""

from __future__ import annotations

import functools
import os
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._backends import libraries, warm
from .._connection import Json
from .._discovery import Endpoint
from .._omega import Omega, set_default
from .._tracking.task_tracker import end_tracking
from ..errors import OhmlineError, PreconditionError
from .clean_room import CleanRoom
from .handlers import call_handler
from .models import call_model
from .queries import run_query
from .results import to_answer
from .scripts import run_script

_PACKAGE = str(Path(__file__).parent.parent)

_VARIABLES = {
    "OHMLINE_URL": "url",
    "OHMLINE_API_KEY": "token",
    "OHMLINE_BUCKET": "bucket",
    "OHMLINE_TRACKING": "tracking",
}

_BY_TYPE: dict[str, Callable[[Omega, Json, str], Any]] = {
    "handler": call_handler,
    "model": call_model,
    "script": run_script,
    "sql": run_query,
}


def execute(task: Json, room: CleanRoom) -> Json:
    try:
        omega, work = _act_as(task), task["work"]
        if work["type"] not in _BY_TYPE:
            raise PreconditionError(f"This worker's Python SDK cannot run {work['type']} tasks. Upgrade it.")
        warm.models.max_bytes = task["modelCacheBytes"]
        work["warnings"] = []
        answer = to_answer(_BY_TYPE[work["type"]](omega, work, task["id"]))
        warnings = libraries.mismatches(work["metadata"]) if "metadata" in work else []
        return {"type": "result", **answer, "warnings": [*warnings, *dict.fromkeys(work["warnings"])]}
    except BaseException as error:
        return {
            "type": "failure",
            "failure": _to_failure(error),
            "needsNewRunner": room.failed_on_reimport(error),
        }
    finally:
        end_tracking()


def _act_as(task: Json) -> Omega:
    """Users' code that imports ohmline, or starts a program that does, then acts as this task."""
    for name, field in _VARIABLES.items():
        if os.environ.get(name) != task[field]:
            os.environ[name] = task[field]
    return set_default(_client_for(task["url"], task["token"], task["bucket"], *task["trace"].items()))


# Every task has its own token. Online predictions share one, and so their client.
@functools.lru_cache(maxsize=1)
def _client_for(url: str, token: str, bucket: str, *trace: tuple[str, str]) -> Omega:
    return Omega.at(Endpoint(url, token, bucket, trace=dict(trace), is_known=True))


def _to_failure(error: BaseException) -> Json:
    frames = error.__traceback__
    while frames is not None and frames.tb_frame.f_code.co_filename.startswith(_PACKAGE):
        frames = frames.tb_next
    is_ours = isinstance(error, OhmlineError)
    return {
        "code": getattr(error, "code", None) if is_ours else PreconditionError.code,
        "type": type(error).__name__,
        "message": str(error),
        "traceback": ""
        if is_ours and frames is None
        else "".join(traceback.format_exception(type(error), error, frames)),
    }
