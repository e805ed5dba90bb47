"""The socket over which a worker and its runner exchange lines of JSON."""

from __future__ import annotations

import functools
import json
import socket

from .._connection import Json

DESCRIPTOR = 3


@functools.cache
def channel() -> socket.socket:
    opened = socket.socket(fileno=DESCRIPTOR)
    opened.set_inheritable(False)
    return opened


def send(answer: Json) -> None:
    channel().sendall(json.dumps(answer).encode() + b"\n")
