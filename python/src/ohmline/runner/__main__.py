from __future__ import annotations

import contextlib
import contextvars
import importlib
import json
import os
import select
import shutil
import signal
import socket
import threading

from .._backends import warm
from .clean_room import CleanRoom
from .execution import execute

_CHANNEL_DESCRIPTOR = 3
_OWN_FOLDER = os.environ.get("RUNNER_FOLDER")
_NO_ROOM = {"variables": {}, "pythonFolders": [], "isOnline": False}
"""A worker of the first release names none."""


def main() -> None:
    channel = socket.socket(fileno=_CHANNEL_DESCRIPTOR)
    channel.set_inheritable(False)
    threading.Thread(target=_end_with_worker, daemon=True).start()
    # Nearly every task reads a table, so this is paid for before the first one arrives.
    with contextlib.suppress(ImportError):
        importlib.import_module("ohmline._tables.restore")
        importlib.import_module("ohmline._tables.segments")
    room = CleanRoom()
    warm.models.while_loading = room.loading
    for line in channel.makefile("rb"):
        task = json.loads(line)
        room.enter(task.get("room", _NO_ROOM))
        # What a task sets in context variables, as NumPy does with its options, ends with it.
        answer = contextvars.copy_context().run(execute, task, room)
        answer["leftover"] = room.leave(is_script=task["work"]["type"] == "script")
        channel.sendall(json.dumps(answer).encode() + b"\n")
    _end_with_worker()


def _end_with_worker() -> None:
    """Waits for the channel to close. That takes a thread of its own while users' code is busy."""
    closing = select.poll()
    closing.register(_CHANNEL_DESCRIPTOR, select.POLLHUP)
    closing.poll()
    if _OWN_FOLDER:
        shutil.rmtree(_OWN_FOLDER, ignore_errors=True)
    # The worker made this process the leader of a group, which holds all that users' code started.
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    main()
