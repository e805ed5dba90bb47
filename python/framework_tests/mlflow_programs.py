"""Programs for MLflow's client. Each asks questions, whose answers must not depend on the server."""

import math
from pathlib import Path

import mlflow
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, RunTag, ViewType


class Identity(mlflow.pyfunc.PythonModel):
    def __init__(self, factor):
        self.factor = factor

    def predict(self, context, model_input, params=None):
        return [self.factor * each for each in model_input]


def log_model(factor, **options):
    return mlflow.pyfunc.log_model(
        name="model", python_model=Identity(factor), pip_requirements=[], **options
    )


def of_run(run):
    info, data = run.info, run.data
    metrics = {key: str(value) for key, value in data.metrics.items()}
    return [
        info.run_name,
        info.status,
        info.lifecycle_stage,
        info.start_time,
        info.end_time,
        metrics,
        data.params,
        data.tags,
    ]


def of_version(version):
    fields = [version.name, version.version, version.description, version.tags, version.current_stage]
    return [
        *fields,
        sorted(version.aliases),
        version.status,
        bool(version.run_id),
        version.source.partition(":")[0],
    ]


def of_model(model):
    latest = sorted((each.version, each.current_stage) for each in model.latest_versions)
    return [model.name, model.description, model.tags, model.aliases, latest]


def experiments(client, ask):
    ids = [
        client.create_experiment(name, tags={"team": name[-1]}) for name in ("ex b", "ex a", "ex/[c] 100%")
    ]

    def names(text="name LIKE 'ex%'", **search):
        return [each.name for each in client.search_experiments(filter_string=text, **search)]

    ask("a name twice", client.create_experiment, "ex a")
    ask("no name", client.create_experiment, "")
    ask("the default", lambda: client.get_experiment("0").name)
    ask("an unknown id", client.get_experiment, "987654")
    ask("an unknown name", client.get_experiment_by_name, "typo")
    ask("newest first", names)
    for text in (
        "name = 'ex a'",
        "attribute.name ILIKE 'EX _'",
        "tags.team = 'a'",
        "tag.`team` != 'a'",
        "tags.team IS NOT NULL",
        "name LIKE 'ex%' AND creation_time > 0",
        "metrics.a > 1",
        "typo = 'x'",
    ):
        ask(text, names, text)
    for order in ("name", "name DESC", "creation_time ASC", "last_update_time DESC"):
        ask(f"by {order}", names, order_by=[order])
    ask("a page", lambda: names(max_results=2))
    client.set_experiment_tag(ids[0], "team", "z")
    client.delete_experiment_tag(ids[1], "team")
    client.rename_experiment(ids[1], "ex renamed")
    ask("a rename onto another", client.rename_experiment, ids[1], "ex b")
    ask("tags", lambda: [client.get_experiment(each).tags for each in ids])
    run = client.create_run(ids[0]).info.run_id
    client.delete_experiment(ids[0])
    ask("the deleted", names, view_type=ViewType.DELETED_ONLY)
    ask("a run in a deleted experiment", lambda: client.create_run(ids[0]).info.status)
    ask("the runs of a deleted experiment", lambda: client.get_run(run).info.lifecycle_stage)
    client.restore_experiment(ids[0])
    ask("the restored", names, order_by=["name"])


def logging(client, ask):
    experiment = client.create_experiment("logging")
    run = client.create_run(experiment, start_time=1000, run_name="first", tags={"a": "1"}).info.run_id

    def history(key):
        return [(str(each.value), each.step, each.timestamp) for each in client.get_metric_history(run, key)]

    for step, (value, time) in enumerate([(0.5, 1), (math.nan, 2), (2, 3)]):
        client.log_metric(run, "loss", value, time, step)
    client.log_metric(run, "loss", 9, 4, 1)
    client.log_metric(run, "loss", 9, 4, 1)
    client.log_metric(run, "large", math.inf, 1)
    client.log_batch(run, [Metric("long", step / 7, 5, step) for step in range(1000)], synchronous=True)
    for first in range(0, 12_000, 1000):
        client.log_batch(run, [Metric("longer", step, step, step) for step in range(first, first + 1000)])
    client.log_batch(
        run, params=[Param("depth", "3"), Param("é", "")], tags=[RunTag("a", "2"), RunTag("b", "x")]
    )
    client.delete_tag(run, "b")
    ask("a history", history, "loss")
    ask("an infinite metric", history, "large")
    ask("a long history", history, "long")
    ask("a history beyond a page", history, "longer")
    ask("no history", history, "typo")
    ask("the same parameter", client.log_param, run, "depth", 3)
    ask("another value for it", client.log_param, run, "depth", 4)
    ask("removing no tag", client.delete_tag, run, "typo")
    client.set_tag(run, "mlflow.runName", "by tag")
    ask("a name by tag", lambda: client.get_run(run).info.run_name)
    client.update_run(run, name="renamed")
    client.set_terminated(run, "FAILED", 2000)
    ask(
        "the run",
        lambda: [
            each for each in of_run(client.get_run(run)) if not (isinstance(each, dict) and "large" in each)
        ],
    )
    ask("the latest values", lambda: [client.get_run(run).data.metrics[key] for key in ("loss", "long")])
    ask("an unknown run", client.get_run, "0" * 32)
    ask("logging to an unknown run", client.log_metric, "0" * 32, "loss", 1)
    client.delete_run(run)
    ask("a deleted run", lambda: client.get_run(run).info.lifecycle_stage)
    ask("logging to a deleted run", client.set_tag, run, "late", "1")
    client.restore_run(run)
    client.log_text(run, "é", "deep/er/a b.txt")
    client.log_dict(run, {}, "top.json")
    for path in (None, "deep", "deep/er", "top.json", "typo"):
        ask(
            f"artifacts in {path}",
            lambda path: [(a.path, a.is_dir, a.file_size) for a in client.list_artifacts(run, path)],
            path,
        )
    ask("an artifact", lambda: Path(client.download_artifacts(run, "deep/er/a b.txt", ".")).read_text())


FILTERS = [
    *(f"{word}.loss < 0.5" for word in ("metric", "metrics")),
    *(f"{word}.kind = 'tree'" for word in ("param", "params", "parameter", "parameters")),
    *(f"{word}.team = 'x'" for word in ("tag", "tags")),
    *(f"{word}status = 'FAILED'" for word in ("", "attr.", "attribute.", "attributes.", "run.")),
    *(f"attributes.{key} = 'b'" for key in ("run_name", "`run name`", "`Run name`", '"Run Name"')),
    *(f"{key} >= 3000" for key in ("start_time", "created", "Created", "attributes.end_time")),
    *(
        f"{word}.{key}"
        for word in ("dataset", "datasets")
        for key in ("name = 'wine'", "digest IN ('d1')", "context != 'train'")
    ),
    *(f"metrics.loss {comparison}" for comparison in ("= 0.3", "!= 0.3", ">= 1e-1", "> -1", "<= .1")),
    "attributes.artifact_uri LIKE '%/artifacts'",
    "tags.mlflow.runName = 'a'",
    "tags.`mlflow.runName` LIKE '_'",
    "metrics.`val loss` > 0",
    'metrics."val loss" > 0',
    "metrics.val.top5 > 0",
    "params.kind != 'tree'",
    "params.kind LIKE 'tr%'",
    "params.kind ilike 'TR%' and metrics.loss > 0",
    'params.kind = "it\'s"',
    "params.kind IS NULL",
    "tags.team is not null",
    "attributes.run_id NOT IN ('0123456789abcdef0123456789abcdef')",
    "",
    "metrics.loss < 1 OR metrics.loss > 2",
    "metrics.loss = 'x'",
    "metrics.loss",
    "typo.loss > 1",
    "attributes.typo = 'x'",
    "datasets.typo = 'x'",
    "params.kind > 'a'",
]


def searching(client, ask):
    experiment = client.create_experiment("searching")
    rows = [
        ("a", "tree", 0.3),
        ("b", "it's", 0.1),
        ("c", "Tree-2", math.nan),
        ("d", "tree", None),
        ("e", None, 0.3),
    ]
    for position, (name, kind, loss) in enumerate(rows, 1):
        run = client.create_run(
            experiment, 1000 * position, {"team": "x"} if position % 2 else {}, name
        ).info.run_id
        keys = ("loss", "val loss", "val.top5") if loss is not None else ()
        client.log_batch(
            run, [Metric(key, loss, 1, 0) for key in keys], [Param("kind", kind)] if kind else []
        )
        if position < 3:
            context = [InputTag("mlflow.data.context", "train" if position == 1 else "test")]
            client.log_inputs(run, [DatasetInput(Dataset("wine", f"d{position}", "code", "{}"), context)])
        client.set_terminated(run, "FAILED" if name == "b" else "FINISHED", 1000 * position + 1)

    def names(text="", **search):
        return "".join(run.info.run_name for run in client.search_runs([experiment], text, **search))

    for text in FILTERS:
        ask(text, names, text)
    for key in (
        "metrics.loss",
        "params.kind",
        "tags.team",
        "attributes.start_time",
        "created",
        "run_name",
        "status",
        "end_time",
        "typo",
    ):
        for direction in ("", " DESC"):
            for count in (1, 2, 10):
                ask(f"{count} by {key}{direction}", names, order_by=[key + direction], max_results=count)
    ask("by two keys", names, order_by=["metrics.loss DESC", "run_name"], max_results=1)
    first = client.search_runs([experiment], max_results=3)
    ask("the second page", names, max_results=3, page_token=first.token)
    ask("no page after the last", lambda: client.search_runs([experiment], max_results=5).token)

    # Together these runs are far larger than one message between the services.
    wide = client.create_experiment("wide")
    for _ in range(12):
        client.log_batch(
            client.create_run(wide).info.run_id, params=[Param(str(n), "x" * 5000) for n in range(90)]
        )
    ask(
        "as many runs as were asked for",
        lambda: [len(client.search_runs([wide], max_results=n)) for n in (11, 50)],
    )


def registering(client, ask):
    mlflow.set_experiment("registering")
    with mlflow.start_run() as run:
        first = log_model(1, registered_model_name="churn")
    with mlflow.start_run():
        second = log_model(2)

    def version(number, name="churn"):
        return of_version(client.get_model_version(name, number))

    def model(name="churn"):
        return of_model(client.get_registered_model(name))

    def answer(uri):
        return mlflow.pyfunc.load_model(uri).predict([10])

    ask("by log_model", lambda: first.registered_model_version)
    ask(
        "by register_model",
        lambda: of_version(mlflow.register_model(second.model_uri, "churn", tags={"k": "v"})),
    )
    ask("by its run", lambda: of_version(mlflow.register_model(f"runs:/{run.info.run_id}/model", "churn")))
    ask(
        "by its artifacts",
        lambda: of_version(
            client.create_model_version(
                "churn", second.artifact_path, second.run_id, description="4th", model_id=second.model_id
            )
        ),
    )
    ask("its run", lambda: client.get_model_version("churn", 1).run_id == run.info.run_id)
    ask("its logged model", lambda: client.get_model_version("churn", 1).model_id == first.model_id)
    ask(
        "without a version",
        lambda: of_model(client.create_registered_model("a [new] one*", {"t": "1"}, "Empty")),
    )
    ask("a name twice", client.create_registered_model, "churn")
    ask(
        "a version of no model",
        client.create_model_version,
        "typo",
        second.model_uri,
        model_id=second.model_id,
    )
    ask(
        "a source elsewhere",
        lambda: bool(
            client.create_model_version(client.create_registered_model("far").name, "s3://bucket/model")
        ),
    )
    client.delete_registered_model("far")
    ask("an unknown model", model, "typo")
    ask("an unknown version", version, 9)

    for alias, number in (("production", 1), ("champion", 2), ("production", 2), ("old", 1)):
        client.set_registered_model_alias("churn", alias, number)
    client.delete_registered_model_alias("churn", "champion")
    ask("removing no alias", client.delete_registered_model_alias, "churn", "typo")
    ask("an alias of no version", client.set_registered_model_alias, "churn", "x", 9)
    for alias in ("production", "champion", "latest"):
        ask(
            f"the alias {alias}",
            lambda alias: of_version(client.get_model_version_by_alias("churn", alias)),
            alias,
        )

    for number, stage, archives in (
        (1, "production", False),
        (2, "Production", False),
        (3, "Staging", True),
        (4, "Production", True),
        (1, "Archived", True),
        (1, "typo", False),
    ):
        ask(
            f"{number} to {stage}",
            lambda *move: of_version(client.transition_model_version_stage("churn", *move)),
            number,
            stage,
            archives,
        )
    for stages in (None, ["production"], ["Staging", "Archived"], ["None"], ["typo"]):
        ask(
            f"the latest of {stages}",
            lambda stages: sorted(each.version for each in client.get_latest_versions("churn", stages)),
            stages,
        )
    for uri in (
        "churn@production",
        "churn/1",
        "churn/Staging",
        "churn/Production",
        "churn/latest",
        "churn/9",
        "churn@typo",
    ):
        ask(f"loading {uri}", answer, f"models:/{uri}")
    ask(
        "one of its files", lambda: "python_function" in mlflow.artifacts.load_text("models:/churn/1/MLmodel")
    )

    client.update_registered_model("churn", "Who leaves")
    client.update_model_version("churn", 1, "The first")
    for key in ("team", "gone"):
        client.set_registered_model_tag("churn", key, "a")
        client.set_model_version_tag("churn", "1", key, "b")
    client.delete_registered_model_tag("churn", "gone")
    client.delete_model_version_tag("churn", "1", "gone")
    ask("the model", model)
    ask("its versions", lambda: [version(number) for number in range(1, 5)])
    ask("a copy", lambda: of_version(client.copy_model_version("models:/churn@old", "copy")))
    ask("loading the copy", answer, "models:/copy/1")

    def models(text=None, **search):
        return [each.name for each in client.search_registered_models(text, **search)]

    def versions(text=None, **search):
        return [f"{each.name}/{each.version}" for each in client.search_model_versions(text, **search)]

    for text in (
        None,
        "name = 'churn'",
        "name LIKE 'c%'",
        "name ILIKE '%NEW%'",
        "tags.team = 'a'",
        "tag.t != '2'",
        "typo = 'x'",
    ):
        ask(f"models where {text}", models, text)
    for order in ("name DESC", "last_updated_timestamp", "timestamp DESC"):
        ask(f"models by {order}", models, order_by=[order])
    ask("a page of models", lambda: models(page_token=client.search_registered_models(max_results=2).token))
    for text in (
        None,
        "name = 'churn'",
        "name IN ('copy')",
        "version_number > 2",
        "tags.k = 'v'",
        "source_path LIKE 'models:/churn%'",
    ):
        ask(f"versions where {text}", versions, text)
    ask("versions of a run", versions, f"run_id = '{run.info.run_id}'", order_by=["name"])
    for order in ("version_number", "name DESC", "creation_timestamp DESC"):
        ask(f"versions by {order}", versions, order_by=[order], max_results=3)

    ask("a rename onto another", client.rename_registered_model, "churn", "copy")
    client.rename_registered_model("churn", "leavers")
    client.rename_registered_model("a [new] one*", "empty")
    ask("the renamed", lambda: [model("leavers"), model("empty")])
    ask("the old name", model)
    for number in (2, 4):
        ask(f"deleting version {number}", client.delete_model_version, "leavers", number)
    ask("after two versions have gone", model, "leavers")
    ask("a deleted version", version, 4, "leavers")
    ask("the rest", lambda: [answer(f"models:/leavers/{each}") for each in (1, 3, "latest")])
    ask("no number twice", lambda: mlflow.register_model(second.model_uri, "leavers").version)
    client.delete_model_version("copy", 1)
    ask("after its only version has gone", model, "copy")
    ask("nor then", lambda: mlflow.register_model(second.model_uri, "copy").version)
    for name in ("leavers", "empty", "typo"):
        ask(f"deleting {name}", client.delete_registered_model, name)
    ask("what is left", lambda: [models(), versions()])


PROGRAMS = [experiments, logging, searching, registering]
