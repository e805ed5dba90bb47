import importlib
import json
import sys
import textwrap

import pandas as pd
import pytest
import sklearn
from sklearn.linear_model import LinearRegression

import ohmline

ESTIMATOR = """
from sklearn.base import BaseEstimator

class Scaled(BaseEstimator):
    def __init__(self, factor=1):
        self.factor = factor
    def fit(self, x, y=None):
        self.fitted_in_ = __file__
        return self
    def predict(self, x):
        return [self.factor * {edition}] * len(x)
    def score(self, x, y):
        return self.factor
"""


def write(folder, **files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name.replace("_py", ".py")).write_text(textwrap.dedent(text))
    return folder


@pytest.fixture
def ours(tmp_path, monkeypatch):
    """A package that this process can import, and the worker cannot."""
    folder = write(tmp_path / "ours", __init___py=ESTIMATOR.format(edition=1))
    monkeypatch.syspath_prepend(tmp_path)
    yield folder
    sys.modules.pop("ours", None)


@pytest.fixture
def table(om):
    om.datasets.put(pd.DataFrame({"x": range(10), "y": range(10)}), "t")


def test_a_model_is_searched_fitted_and_served_with_its_package(om, ours, table):
    om.models.put(importlib.import_module("ours").Scaled(), "m", requirements=[ours])
    # The pickle names the class, so the package that is stored decides what it does.
    assert b"fitted_in_" not in om.models.metadata("m").gridfile.read()
    model = om.runtime.model("m")
    task = model.gridsearch("t[x]", "t[y]", parameters={"factor": [2, 3]}, cv=2)
    assert task.get()["best_params"] == {"factor": 3}
    assert list(model.online([[1]])) == [3]
    assert "site-packages" in om.models.get("m").fitted_in_

    lock = om.models.metadata("m").environment["lock"]
    assert om.models.metadata("m^").environment["lock"] == lock == om.lineage("models/m")["upstream"]["lock"]
    assert f"scikit-learn=={sklearn.__version__}" in om.models.lock("m")["python"]["packages"]
    predicted = model.predict("t[x]")
    predicted.get()
    assert list(predicted.lineage()["locks"].values()) == [lock]


def test_a_model_that_a_task_puts_inherits_its_environment(om, ours, table, tmp_path):
    script = """
        from ours import Scaled
        def run(om):
            om.models.put(Scaled(5), "heir")
            om.models.put(Scaled(5), "bare", requirements=[])
    """
    om.secrets.put("warehouse", "hush")
    source = write(tmp_path, train_py=script) / "train.py"
    om.scripts.put(source, "train", requirements=[ours], secrets={"PASSWORD": "warehouse"})
    om.runtime.script("train").run().get()
    assert om.models.metadata("heir").environment == om.scripts.metadata("train").environment
    assert om.models.metadata("heir").secrets == {}
    assert list(om.runtime.model("heir").online([[1]])) == [5]
    with pytest.raises(
        ohmline.TaskFailedError, match=r'needs ours, which is not installed.*requirements="auto"'
    ):
        om.runtime.model("bare").predict("t[x]").get()

    live = om[f"{om.bucket}-live"]
    om.models.promote("heir", live.models)
    assert live.models.lock("heir") == om.models.lock("heir")
    assert list(live.runtime.model("heir").online([[1]])) == [5]


def test_an_edit_takes_effect_and_an_older_version_keeps_its_code(om, ours):
    def answer(om):
        from ours import Scaled

        return Scaled().predict([0])

    om.scripts.put(answer, "s", requirements=ours)
    write(ours, __init___py=ESTIMATOR.format(edition=2))
    om.scripts.put(answer, "s", requirements=ours)
    runs = [om.runtime.script(name).run(__format="python").get()["result"] for name in ("s", "s^")]
    assert runs == [[2], [1]]


def test_handlers_and_notebooks_have_their_packages(om, ours):
    def rows(**_):
        from ours import Scaled

        return Scaled(7).predict([0])

    om.datasets.put(rows, "virtual", requirements=[ours])
    assert om.datasets.get("virtual") == [7]

    cells = ["import ours; print(ours.Scaled(8).predict([0]))", "!python -c 'import ours; print(9)'"]
    om.jobs.create([*cells, "import matplotlib.pyplot as plt; plt.plot([1, 2]);"], "n", requirements=[ours])
    executed = om.jobs.get(om.jobs.run("n").name)
    imported, started, drawn = (cell["outputs"][-1] for cell in executed["cells"])
    assert (imported["text"].strip(), started["text"].strip()) == ("[8]", "9")
    assert "image/png" in drawn["data"]


def test_auto_pins_what_the_object_uses(om, tmp_path):
    def uses(om):
        import json

        import pandas

        return json, pandas, LinearRegression

    python = f"python=={sys.version_info.major}.{sys.version_info.minor}"
    pins = [f"pandas=={pd.__version__}", f"scikit-learn=={sklearn.__version__}"]
    source = "import os, pandas as pd\n%matplotlib inline\nfrom sklearn.svm import SVC\n"
    stored = [
        om.scripts.put(uses, "function", requirements="auto"),
        om.scripts.put(write(tmp_path, job_py=source) / "job.py", "file", requirements="auto"),
        om.jobs.create(source, "notebook", requirements="auto"),
        om.models.put(LinearRegression(), "model", requirements=["auto", "scikit_learn>=1"]),
    ]
    expected = [[python, *pins], pins, pins, ["scikit_learn>=1"]]
    assert [each.environment["requirements"] for each in stored] == expected


@pytest.mark.parametrize(
    ("options", "refusal"),
    [
        ({"requirements": ["requirments.txt"]}, "no file or folder here"),
        ({"requirements": ["./gone"]}, "no file or folder here"),
        ({"requirements": [3]}, "text or a path"),
        ({"requirements": ["-i https://me:hush@127.0.0.1/simple"]}, "Store it as a secret"),
        ({"requirements": ["-i https://me:${TOKEN}@127.0.0.1/simple"]}, "TOKEN.*not set"),
        ({"secrets": ["warehouse"]}, "Give each secret its variable"),
        ({"secrets": {"OHMLINE_API_KEY": "warehouse"}}, "sets OHMLINE_API_KEY itself"),
    ],
)
def test_a_put_is_refused(om, options, refusal):
    with pytest.raises(ohmline.InvalidArgumentError, match=refusal):
        om.models.put(LinearRegression(), "m", **options)
    assert om.models.list() == []


def test_an_unknown_option_is_warned_of(om):
    with pytest.warns(UserWarning, match="no option requirement for") as caught:
        om.models.put(LinearRegression(), "m", requirement=["six"])
    assert caught[0].filename == __file__


def test_a_folder_is_loaded_once_for_each_runner(om, tmp_path, cli, table):
    handler = """
        import json
        from scaling import scaled
        loads = []
        class Handler:
            def load(self, folder):
                loads.append(1)
                self.factor = json.loads((folder / "weights.json").read_text())
            def predict(self, data):
                return [scaled(self.factor), len(loads)]
    """
    for name, factor in (("a", 2), ("b", 3)):
        files = {"handler_py": handler, "scaling_py": f"scaled = lambda x: x * {factor}", "weights.json": "5"}
        write(tmp_path / name, **files)
    om.models.put(tmp_path / "a", "a")
    cli("--bucket", om.bucket, "models", "put", tmp_path / "b", "b")
    assert [list(om.runtime.model(name).online([1])) for name in "abab"] == [[10, 1], [15, 1]] * 2
    assert list(om.runtime.model("a").predict("t").get()) == [10, 1]

    class Given(ohmline.VirtualObjectHandler):
        def load(self, folder, **_):
            self.factor = json.loads((folder / "weights.json").read_text())

        def predict(self, data, **_):
            return [self.factor]

    om.models.put(tmp_path / "a", "given", handler=Given)
    assert list(om.runtime.model("given").online([1])) == [5]
