"""The options of a task, as the contract's TaskOptions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._connection import Json
from .._store.secrets import secret_names
from ..errors import UnsupportedObjectError


def task_options(
    *,
    timeout: float | None = None,
    retries: int | None = None,
    retry_delay: float | None = None,
    cache: bool | None = None,
    callback: str | None = None,
    cpu: float | str | None = None,
    memory: str | None = None,
    gpus: int | None = None,
    priority: int | None = None,
    secrets: Mapping[str, str] | None = None,
    **unknown: Any,
) -> Json:
    """It has only those that are set, because a service of the first release refuses a field that it does not
    know.
    """
    if unknown:
        known = ", ".join(task_options.__kwdefaults__ or ())
        raise UnsupportedObjectError(
            f"A task has no option {next(iter(unknown))!r}. Its options are {known}."
        )
    amounts = {"cpu": cpu, "memory": memory, "gpus": gpus}
    given = {
        "timeoutSeconds": timeout,
        "retries": retries,
        "retryDelaySeconds": retry_delay,
        "cache": cache,
        "callback": callback,
        "resources": {name: str(amount) for name, amount in amounts.items() if amount is not None} or None,
        "priority": priority,
        "secrets": secret_names(secrets) or None,
    }
    return {name: value for name, value in given.items() if value is not None}
