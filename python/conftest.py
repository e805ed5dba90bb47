import glob
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

import pytest

import ohmline

ROOT = Path(__file__).parents[1]
PASSWORD = "s3cr@t/pa#ss"


@pytest.fixture(scope="session")
def cli():
    return lambda *args: subprocess.check_output(["node", ROOT / "apps/cli/bin/om.js", *args])


@pytest.fixture(scope="session")
def stack(tmp_path_factory, cli):
    """A real local stack. The SDK finds it by its home alone."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("OHMLINE_")]:
            patch.delenv(name)
        patch.setenv("OHMLINE_HOME", str(tmp_path_factory.mktemp("home")))
        # The worker has what the tests have.
        patch.setenv("OHMLINE_PYTHON", sys.executable)
        patch.setenv("OHMLINE_RUNNER_ENV", "MLFLOW_DISABLE_TELEMETRY,DO_NOT_TRACK")
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        for name, value in json.loads(os.environ.get("STACK_SETTINGS", "{}")).items():
            patch.setenv(name, value)
        cli("up", "--detach", "--port", "0")
        try:
            yield json.loads(cli("env", "--json"))
        finally:
            cli("down")


@pytest.fixture
def om(stack, request):
    """An empty bucket. It is a new one, unless the test has the mark `shared_bucket`."""
    if not request.node.get_closest_marker("shared_bucket"):
        yield ohmline.Omega(bucket=f"test-{uuid.uuid4().hex[:8]}")
        return
    client = ohmline.Omega(bucket="shared")
    yield client
    for store in (client.datasets, client.models, client.scripts, client.jobs, client.streams):
        for name in store.list(hidden=True, include_temp=True):
            store.drop(name, force=True)


@pytest.fixture(scope="module")
def postgres_server():
    """The URL of an empty database. It lacks the user's password, which comes second."""
    initdb = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None)
    assert initdb, "These tests need PostgreSQL's server. Install it."
    with tempfile.TemporaryDirectory() as folder, socket.socket() as free:
        # PostgreSQL refuses to run as root.
        user = "nobody" if os.getuid() == 0 else None
        Path(folder, "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
        free.close()

        def run(tool, *args):
            command = [Path(initdb).with_name(tool), "-D", "data", *args]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        run("initdb", "-U", "me", "--pwfile=password", "--auth=scram-sha-256", "--no-sync", "-E", "UTF8")
        run("pg_ctl", "start", "-w", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k ''")
        try:
            yield f"postgresql://me@127.0.0.1:{port}/postgres", PASSWORD
        finally:
            run("pg_ctl", "stop", "-m", "immediate")


def pytest_collection_modifyitems(items):
    for item in items:
        if "stack" in item.fixturenames:
            item.add_marker("stack")
