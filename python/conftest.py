import json
import os
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

import ohmline

ROOT = Path(__file__).parents[1]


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


def pytest_collection_modifyitems(items):
    for item in items:
        if "stack" in item.fixturenames:
            item.add_marker("stack")
