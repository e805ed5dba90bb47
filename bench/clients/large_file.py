"""Puts a file and gets it into another, with ohmline or boto3. Reports the times and its memory."""

import importlib
import json
import os
import shutil
import sys
import time
import uuid
from pathlib import Path

library, source, target = sys.argv[1:]
client = importlib.import_module(library)
if library == "boto3":
    s3, bucket, key = client.client("s3"), os.environ["OHMLINE_BLOBS_URL"].split("/")[2], uuid.uuid4().hex
    started = time.perf_counter()
    s3.upload_file(source, bucket, key)
    put = time.perf_counter()
    s3.download_file(bucket, key, target)
else:
    started = time.perf_counter()
    client.datasets.put(Path(source), "large")
    put = time.perf_counter()
    with client.datasets.get("large") as stored, open(target, "wb") as file:
        shutil.copyfileobj(stored, file, 2**20)
findings = {
    "putSeconds": put - started,
    "getSeconds": time.perf_counter() - put,
    "status": Path("/proc/self/status").read_text(),
}
print(json.dumps(findings))
