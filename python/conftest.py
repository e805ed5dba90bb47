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
        cli("up", "--detach", "--port", "0")
        try:
            yield json.loads(cli("env", "--json"))
        finally:
            cli("down")


@pytest.fixture
def om(stack):
    return ohmline.Omega(bucket=f"test-{uuid.uuid4().hex[:8]}")
