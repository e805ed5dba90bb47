"""MLflow's registry is om.models, and its client works inside a task."""

import json
import sys
import urllib.request

import mlflow
import nbformat
import pytest
from sklearn.linear_model import LinearRegression

import ohmline

# It knows nothing of Ohmline.
PROGRAM = """
import mlflow
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression

X, y = load_iris(return_X_y=True, as_frame=True)
mlflow.set_experiment("iris")
mlflow.sklearn.autolog()
with mlflow.start_run() as run:
    LogisticRegression(max_iter=500).fit(X, y)
version = mlflow.register_model(f"runs:/{run.info.run_id}/model", "iris")
mlflow.MlflowClient().set_registered_model_alias("iris", "production", version.version)
print("It says", mlflow.pyfunc.load_model("models:/iris@production").predict(X.iloc[[0, 149]]).tolist())
"""


def put_script(om, tmp_path, code, name="s", **options):
    (path := tmp_path / f"{name}.py").write_text(code)
    om.scripts.put(str(path), name, **options)
    return om.runtime.script(name)


def predict(om, stack, name, rows):
    request = urllib.request.Request(
        f"{om.url}/api/v1/model/{name}/predict",
        json.dumps({"columns": list(rows[0]), "data": rows}).encode(),
        {
            "authorization": f"Bearer {stack['OHMLINE_API_KEY']}",
            "bucket": om.bucket,
            "content-type": "application/json",
        },
        method="PUT",
    )
    with urllib.request.urlopen(request) as response:
        return json.load(response)["result"]


def log_line(slope, **options):
    fitted = LinearRegression().fit([[0], [1]], [0, slope])
    return mlflow.sklearn.log_model(
        fitted, name="line", serialization_format="cloudpickle", **{"pip_requirements": [], **options}
    )


def test_a_program_for_mlflow_alone_runs_as_a_script_and_its_model_is_served(om, stack, client, tmp_path):
    task = put_script(om, tmp_path, PROGRAM).run()
    task.get()
    assert "It says [0, 2]" in "".join(task.log())

    # An online call waits only briefly for an installation, and a task for as long as that takes.
    columns = ["sepal length (cm)", "sepal width (cm)", "petal length (cm)", "petal width (cm)"]
    rows = [dict(zip(columns, row, strict=True)) for row in ([5.1, 3.5, 1.4, 0.2], [5.9, 3.0, 5.1, 1.8])]
    assert om.runtime.model("iris@production").predict(rows).get() == [0, 2]
    om.models.keep_warm("iris@production")
    assert predict(om, stack, "iris@production", rows) == [0, 2]

    stored = om.models.metadata("iris@production")
    (run,) = om.runtime.experiment("iris").runs().to_dict("records")
    assert (run["task_id"], run["status"], stored.run) == (
        task.id,
        "FINISHED",
        {"experiment": "iris", "id": run["run_id"]},
    )
    assert client.get_run(run["run_id"]).data.tags["ohmline.task_id"] == task.id
    assert [each["id"] for each in om.lineage("models/iris@production")["upstream"]["tasks"]] == [task.id]
    assert f"mlflow=={mlflow.__version__}" in om.models.lock("iris")["python"]["packages"]


def test_an_alias_is_a_tag_and_a_version_has_its_own_requirements(om, client):
    log_line(1, registered_model_name="line")
    log_line(2, registered_model_name="line", pip_requirements=["tomli-w==1.1.0"])
    for number in (2, 1):
        client.set_registered_model_alias("line", "production", number)
    assert om.runtime.model("line@production").predict([[10]]).get() == [pytest.approx(10)]

    second = om.models.rollback("line", "production")

    assert (second.registry_number, client.get_model_version_by_alias("line", "production").version) == (
        2,
        "2",
    )
    assert [event.action for event in om.models.tag_history("line", "production")] == [
        "rollback",
        "tag",
        "tag",
    ]
    assert om.models.metadata("line").environment["requirements"] == [
        "python=={}.{}".format(*sys.version_info),
        f"mlflow=={mlflow.__version__}",
        "tomli-w==1.1.0",
    ]
    om.runtime.experiment("e").clear(force=True)
    om.gc()
    assert mlflow.pyfunc.load_model("models:/line@production").predict([[10]]) == pytest.approx([20])


def test_models_that_the_sdk_has_put_are_in_the_registry(om, client):
    om.models.put(log_line(3), "line", tag="production")
    om.models.put(LinearRegression(), "line")
    assert [each.name for each in client.search_registered_models()] == ["line"]
    assert mlflow.pyfunc.load_model("models:/line@production").predict([[10]]) == pytest.approx([30])
    with pytest.raises(Exception, match=r"sklearn\.joblib, which MLflow cannot load"):
        mlflow.pyfunc.load_model("models:/line/2")

    om.models.drop_version("line@latest")

    assert [each.version for each in client.search_model_versions()] == ["1"]
    assert om.models.get("line").predict([[1]]) == pytest.approx([3])


def test_a_class_of_the_script_is_in_its_model_and_lineage_leads_to_the_task_that_logged_it(
    om, client, tmp_path
):
    code = """
import mlflow

class Double(mlflow.pyfunc.PythonModel):
    def predict(self, context, model_input, params=None):
        return [2 * each for each in model_input]

def run(om, **kwargs):
    om.datasets.get("numbers")
    return mlflow.pyfunc.log_model(name="double", python_model=Double(), pip_requirements=[]).model_uri
"""
    om.datasets.put([1, 2], "numbers")
    task = put_script(om, tmp_path, code).run()

    mlflow.register_model(json.loads(task.get())["result"], "double")

    assert mlflow.pyfunc.load_model("models:/double/1").predict([4]) == [8]
    (writer,) = om.lineage("models/double")["upstream"]["tasks"]
    assert writer["id"] == task.id
    assert {each["path"].partition("@")[0] for each in writer["objects"]} >= {"data/numbers", "scripts/s"}


def test_a_version_gives_back_each_of_its_files(om, client, tmp_path):
    files = {"empty": b"", "deep er/é [1].bin": bytes(range(256)) * 20_000, "deep er/last": b"x"}
    logged = log_line(1)
    for name, content in files.items():
        (path := tmp_path / "extra" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    client.log_model_artifacts(logged.model_id, str(tmp_path / "extra"))
    mlflow.register_model(logged.model_uri, "line")

    mlflow.artifacts.download_artifacts("models:/line/1", dst_path=str(tmp_path / "back"))

    assert {name: (tmp_path / "back" / name).read_bytes() for name in files} == files


def test_what_is_no_model_is_refused(om, client):
    with mlflow.start_run() as run:
        mlflow.log_text("x", "folder/notes.txt")
        unreadable = log_line(1, pip_requirements=["--extra-index-url https://me:hush@127.0.0.1/simple"])
    client.create_registered_model("m")
    with pytest.raises(mlflow.MlflowException, match="no file MLmodel"):
        client.create_model_version("m", f"runs:/{run.info.run_id}/folder")
    with pytest.raises(mlflow.MlflowException, match="a password in its URL"):
        client.create_model_version("m", unreadable.model_uri)
    assert "m" not in om.models.list()


def test_a_runner_is_kept_by_a_task_that_only_imports_mlflow(om, tmp_path):
    script = put_script(om, tmp_path, "import os, mlflow\ndef run(om):\n    return os.getpid()")
    assert len({json.loads(script.run().get())["result"] for _ in range(3)}) == 1


def test_each_task_has_its_own_run_which_ends_with_it(om, client, tmp_path):
    code = """
import mlflow

def run(om, experiment=None, fails=False, **kwargs):
    if experiment:
        mlflow.set_experiment(experiment)
    mlflow.log_metric("loss", 0.5, synchronous=False)
    assert not fails
"""
    script = put_script(om, tmp_path, code)
    chosen = script.run(experiment="e")
    chosen.get()
    failed = script.run(fails=True)
    with pytest.raises(ohmline.TaskFailedError, match="AssertionError"):
        failed.get()
    om.jobs.put(
        nbformat.v4.new_notebook(
            cells=[nbformat.v4.new_code_cell("import mlflow; mlflow.log_metric('loss', 0.5)")]
        ),
        "n",
    )
    notebook = om.runtime.job("n").run()
    notebook.get()

    def runs(experiment):
        return om.runtime.experiment(experiment).runs()[["task_id", "status", "metrics.loss"]].values.tolist()

    assert runs("e") == [[chosen.id, "FINISHED", 0.5]]
    assert runs("Default") == [[notebook.id, "FINISHED", 0.5], [failed.id, "FAILED", 0.5]]
    (found,) = client.search_runs(["0"], f"tags.`ohmline.task_id` = '{failed.id}'")
    assert found.info.status == "FAILED"
