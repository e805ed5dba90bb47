"""Environments with real packages, which the workers download from the index."""

import json
import os
import re
import subprocess
from pathlib import Path

import pandas as pd
import psycopg
import pytest

ROOT = Path(__file__).parents[2]
PROJECT = ROOT / "examples/churn"

TRAIN = """
import sklearn
from sklearn.linear_model import LinearRegression

def run(om, name):
    class Telling(LinearRegression):
        def predict(self, x):
            import sklearn
            return [f"{value:.0f} from {sklearn.__version__}" for value in super().predict(x)]

    om.models.put(Telling().fit([[1], [2]], [2, 4]), name)
"""


@pytest.fixture
def serving_worker(stack, tmp_path):
    """A worker with the label `serving`, and a cache of its own that is empty."""
    command = ["node", ROOT / "apps/cli/bin/om.js", "worker", "--labels", "serving"]
    env = {**os.environ, "OHMLINE_ENVIRONMENTS_DIR": str(tmp_path / "environments")}
    with subprocess.Popen(
        command, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as worker:
        try:
            assert any("taking tasks" in line for line in worker.stdout)
            yield tmp_path / "environments"
        finally:
            worker.terminate()
            worker.communicate()


def test_the_example_trains_on_one_worker_and_is_served_by_another(
    om, stack, postgres_server, serving_worker, tmp_path
):
    url, password = postgres_server
    with psycopg.connect(url, password=password) as db:
        db.execute((PROJECT / "customers.sql").read_text())
    (tmp_path / ".curlrc").write_text(f'retry = 60\nfail\nheader = "bucket: {om.bucket}"\n')
    env = {
        **os.environ,
        **stack,
        "PATH": f"{ROOT / 'node_modules/.bin'}{os.pathsep}{os.environ['PATH']}",
        "OHMLINE_BUCKET": om.bucket,
        "CURL_HOME": str(tmp_path),
        "PGPASSWORD": password,
        "DATABASE_URL": url,
        "LABEL": "serving",
    }
    trained, served = (
        json.loads(output[output.index("{") :])
        for commands in re.findall(r"```sh\n(.*?)```", (PROJECT / "README.md").read_text(), re.DOTALL)
        for output in [subprocess.check_output(["bash", "-ec", commands], cwd=PROJECT, env=env, text=True)]
    )
    assert trained["result"] > 0.95
    assert served["result"] == [True, False]
    assert list(serving_worker.glob("*/site-packages/churnlib/features.py"))
    assert om.models.metadata("churn").secrets == {}


def test_two_releases_of_scikit_learn_answer_side_by_side(om, tmp_path):
    releases = {"older": "1.6.1", "newer": "1.7.2"}
    (tmp_path / "train_churn.py").write_text(TRAIN)
    for name, release in releases.items():
        om.scripts.put(tmp_path / "train_churn.py", name, requirements=[f"scikit-learn=={release}"])
    for task in [om.runtime.script(name).run(name) for name in releases]:
        task.get()
    answers = [om.runtime.model(name).online([[3]])[0] for name in [*releases] * 2]
    assert answers == ["6 from 1.6.1", "6 from 1.7.2"] * 2
    assert len(om.runtime.workers()) == 1


def test_another_minor_release_of_python_can_be_asked_for(om, tmp_path):
    source = "import sys\ndef run(om): return [sys.version_info.minor, om.datasets.get('t').x.sum()]"
    (tmp_path / "job.py").write_text(source)
    om.datasets.put(pd.DataFrame({"x": [1, 2]}), "t")
    om.scripts.put(tmp_path / "job.py", "job", requirements=["python==3.12"])
    assert om.runtime.script("job").run(__format="python").get()["result"] == [12, 3]
