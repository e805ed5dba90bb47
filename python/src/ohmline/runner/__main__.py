from __future__ import annotations

import contextlib
import importlib
import json
import os
import select
import signal
import socket
import threading

from .execution import execute

_CHANNEL_DESCRIPTOR = 3


def main() -> None:
    channel = socket.socket(fileno=_CHANNEL_DESCRIPTOR)
    channel.set_inheritable(False)
    threading.Thread(target=_end_with_worker, daemon=True).start()
    # Nearly every task reads a table, so this is paid for before the first one arrives.
    with contextlib.suppress(ImportError):
        importlib.import_module("ohmline._tables.restore")
        importlib.import_module("ohmline._tables.segments")
    folder = _first_folder()
    for line in channel.makefile("rb"):
        channel.sendall(json.dumps(execute(json.loads(line))).encode() + b"\n")
        # The next task does not start where this one has gone.
        with contextlib.suppress(OSError):
            os.chdir(folder)
    _end_with_worker()


def _first_folder() -> str:
    """The worker's own may have been removed."""
    try:
        return os.getcwd()
    except OSError:
        return os.sep


def _end_with_worker() -> None:
    """Waits for the channel to close. That takes a thread of its own while users' code is busy."""
    closing = select.poll()
    closing.register(_CHANNEL_DESCRIPTOR, select.POLLHUP)
    closing.poll()
    # The worker made this process the leader of a group, which holds all that users' code started.
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    main()
