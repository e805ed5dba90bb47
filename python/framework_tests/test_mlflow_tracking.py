import math

import mlflow
import numpy as np
import pytest
from mlflow.entities import Metric, ViewType
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV


def names(**search):
    return [run.info.run_name for run in mlflow.search_runs(output_format="list", **search)]


def test_runs_are_those_that_the_tracker_shows(om, client):
    with mlflow.start_run(run_name="outer", tags={"team": "a"}) as outer:
        mlflow.log_params({"depth": 3})
        mlflow.log_param("depth", 3)
        with pytest.raises(mlflow.MlflowException, match="Changing param values"):
            mlflow.log_param("depth", 4)
        for step, value in enumerate([math.inf, math.nan, 0.5]):
            mlflow.log_metric("a/loss", value, step)
        mlflow.log_metric("a/loss", 9, step=1)
        mlflow.set_tags({"gone": 1, "team": "b"})
        mlflow.delete_tag("gone")
        with mlflow.start_run(nested=True) as inner:
            client.log_batch(inner.info.run_id, [Metric("m", step, 1000, step) for step in range(2500)])
    run = client.get_run(outer.info.run_id)
    assert (run.info.status, run.data.params, run.data.metrics) == (
        "FINISHED",
        {"depth": "3"},
        {"a/loss": 0.5},
    )
    assert (run.data.tags["team"], "gone" in run.data.tags) == ("b", False)
    assert mlflow.get_parent_run(inner.info.run_id).info.run_name == "outer"
    assert sorted(each.value for each in client.get_metric_history(inner.info.run_id, "m")) == list(
        range(2500)
    )

    exp = om.runtime.experiment("e")
    np.testing.assert_array_equal(list(exp.data(run=1, key="a/loss").value), [math.inf, math.nan, 0.5, 9])
    with exp:
        exp.log_metric("native", 2)
        exp.log_param("list", [1])
    (native,) = mlflow.search_runs(filter_string="metrics.native = 2", output_format="list")
    assert native.data.params == {"list": "[1]"}


def test_search(client):
    for name, kind, loss in (
        ("a", "tree", 0.3),
        ("b", "it's", 0.1),
        ("c", "Tree-2", math.nan),
        ("d", "tree", None),
    ):
        with mlflow.start_run(run_name=name) as run:
            mlflow.log_param("the kind", kind)
            if loss is not None:
                mlflow.log_metric("loss", loss)
                mlflow.set_tag("scored", "yes")
    filters = {
        "metrics.loss < 0.5 and params.`the kind` = 'tree'": "a",
        'params."the kind" = "it\'s"': "b",
        "params.`the kind` ILIKE 'tr_e%'": "dca",
        "params.`the kind` LIKE '%e'": "da",
        "tags.scored IS NULL": "d",
        "tags.mlflow.runName != 'a' AND attributes.status = 'FINISHED' AND start_time > 0": "dcb",
        f"attributes.run_id IN ('{run.info.run_id}', 'x')": "d",
    }
    assert {each: "".join(names(filter_string=each)) for each in filters} == filters
    assert ["".join(names(order_by=[f"metrics.loss {way}"])) for way in ("ASC", "DESC")] == ["bacd", "abcd"]
    page = client.search_runs([run.info.experiment_id], max_results=3)
    assert [
        each.info.run_name for each in client.search_runs([run.info.experiment_id], page_token=page.token)
    ] == ["a"]
    mlflow.delete_run(run.info.run_id)
    assert (len(names()), names(run_view_type=ViewType.DELETED_ONLY)) == (3, ["d"])
    with pytest.raises(mlflow.MlflowException, match="INVALID_PARAMETER_VALUE"):
        names(filter_string="metrics.loss < 1 OR metrics.loss > 2")


def test_experiments(client):
    name = "/Users/a@b/[x] 100%"
    made = client.create_experiment(name, tags={"k": "v"})
    with pytest.raises(mlflow.MlflowException, match="RESOURCE_ALREADY_EXISTS"):
        client.create_experiment(name)
    assert [(each.name, each.tags) for each in client.search_experiments(filter_string="tags.k = 'v'")] == [
        (name, {"k": "v"})
    ]
    client.rename_experiment(made, "renamed")
    client.delete_experiment(made)
    assert (
        client.get_experiment_by_name("renamed").lifecycle_stage,
        client.get_experiment_by_name(name),
    ) == ("deleted", None)
    assert (
        client.create_run("0").info.experiment_id
        == client.get_experiment_by_name("Default").experiment_id
        == "0"
    )
    with pytest.raises(mlflow.MlflowException, match="ENDPOINT_NOT_FOUND"):
        client.list_webhooks()


def test_artifacts(om, client, tmp_path):
    (tmp_path / "a [1]@é.bin").write_bytes(content := bytes(range(256)) * 50_000)
    with mlflow.start_run() as run:
        mlflow.log_artifact(tmp_path / "a [1]@é.bin", "deep/er")
        mlflow.log_dict({"a": 1}, "top.json")
    assert [(each.path, each.is_dir) for each in client.list_artifacts(run.info.run_id)] == [
        ("deep", True),
        ("top.json", False),
    ]
    client.download_artifacts(run.info.run_id, "deep", tmp_path)
    assert (tmp_path / "deep/er/a [1]@é.bin").read_bytes() == content
    assert om.runtime.experiment("e").restore_artifact("deep/er/a [1]@é.bin").read() == content


def test_autolog(om, client, data):
    mlflow.sklearn.autolog(serialization_format="cloudpickle")
    try:
        with mlflow.start_run() as run:
            fitted = GridSearchCV(LogisticRegression(), {"C": [0.1, 1]}, cv=2).fit(*data)
    finally:
        mlflow.sklearn.autolog(disable=True)
    logged = client.get_run(run.info.run_id)
    assert logged.data.metrics["training_score"] == fitted.score(*data)
    assert len(logged.inputs.dataset_inputs) == 1
    assert len(names(filter_string=f"tags.mlflow.parentRunId = '{run.info.run_id}'")) == 2
    assert list(om.runtime.experiment("e").data(run=1, key="best_C").value) == [str(fitted.best_params_["C"])]
    om.models.put(f"runs:/{run.info.run_id}/best_estimator", "m")
    assert om.runtime.model("m").predict("t[^label]").get() == list(fitted.predict(data[0]))
