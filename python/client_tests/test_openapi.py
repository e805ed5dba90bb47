import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

# Half of the generated names are of objects that exist, so that requests get past the 404.
CONFIG = """
[dictionaries.names]
values = ["sign", "table", "echo"]
[parameters]
"path.name" = { dictionary = "names", probability = 0.5 }
"""


@pytest.mark.usefixtures("model")
def test_schemathesis_finds_no_server_error(stack, om, key, tmp_path):
    om.datasets.put(pd.DataFrame({"a": [1.0], "b": [2.0]}), "table")
    (tmp_path / "echo.py").write_text("def run(om, *args, **kwargs):\n    return 1\n")
    om.scripts.put(str(tmp_path / "echo.py"), "echo")
    # 503 is the answer for a label that no worker has.
    allowed = '[checks.not_a_server_error]\nexpected-statuses = ["2xx", "4xx", "503"]\n'
    (tmp_path / "schemathesis.toml").write_text(CONFIG + allowed)
    checks = "not_a_server_error,response_schema_conformance,content_type_conformance"
    command = [
        Path(sys.executable).with_name("schemathesis"),
        "run",
        f"{stack['OHMLINE_URL']}/api/openapi.json",
    ]
    options = ["--seed=1", "--max-examples=25", "--phases=coverage,fuzzing", f"--checks={checks}"]
    header = f"Authorization: Bearer {key('write')['secret']}"

    run = subprocess.run([*command, *options, "-H", header], cwd=tmp_path, capture_output=True, text=True)

    assert run.returncode == 0, run.stdout[-8000:] + run.stderr
