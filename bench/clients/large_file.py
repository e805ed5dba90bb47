"""Puts and gets a file of so many MiB, and reports the times and this process's memory."""

import hashlib
import json
import os
import sys
import time
from pathlib import Path

import ohmline as om


class Noise:
    def __init__(self, mebibytes: int) -> None:
        self.left = mebibytes
        self.digest = hashlib.sha256()

    def read(self, _size: int) -> bytes:
        self.left -= 1
        chunk = os.urandom(2**20) if self.left >= 0 else b""
        self.digest.update(chunk)
        return chunk


noise, received = Noise(int(sys.argv[1])), hashlib.sha256()
started = time.perf_counter()
stored = om.datasets.put(noise, "from-python").gridfile
put = time.perf_counter()
with om.datasets.get("from-python") as file:
    while chunk := file.read(2**20):
        received.update(chunk)
findings = {
    "putSeconds": put - started,
    "getSeconds": time.perf_counter() - put,
    "digests": [noise.digest.hexdigest(), stored and stored.grid_id, received.hexdigest()],
    "status": Path("/proc/self/status").read_text(),
}
print(json.dumps(findings))
