"""The experiment whose ``with`` block is running. Tasks that are submitted to its bucket log to it."""

from __future__ import annotations

import contextvars
from typing import TYPE_CHECKING

from .._connection import Json
from .._discovery import Endpoint

if TYPE_CHECKING:
    from .tracker import SimpleTracker

trackers: contextvars.ContextVar[tuple[SimpleTracker, ...]] = contextvars.ContextVar("trackers", default=())


def tracking_for(endpoint: Endpoint) -> Json | None:
    for tracker in reversed(trackers.get()):
        if (tracker._omega.url, tracker._omega.bucket) == (endpoint.url, endpoint.bucket):
            return tracker._tracking()
    return None
