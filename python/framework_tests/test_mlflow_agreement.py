"""One set of programs runs against MLflow's own server and against Ohmline."""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
import threading

import cloudpickle
import mlflow
import mlflow_programs
import pytest

DIFFERENCES = {
    "experiments": {
        "a rename onto another": "RESOURCE_ALREADY_EXISTS",
        "a run in a deleted experiment": "RUNNING",
        "the runs of a deleted experiment": "active",
    },
    "logging": {
        "an infinite metric": [("inf", 0, 1)],
        "removing no tag": None,
        "logging to a deleted run": None,
    },
    "searching": {"params.kind > 'a'": "dba"},
    "registering": {
        "a source elsewhere": "INVALID_PARAMETER_VALUE",
        "1 to Archived": "INVALID_PARAMETER_VALUE",
    },
}
"""Ohmline's answer to each question on which the two differ. docs/mlflow.md explains them."""


@pytest.fixture(scope="module")
def own_server(tmp_path_factory):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    options = f"--host 127.0.0.1 --port {port} --workers 1 --backend-store-uri sqlite:///mlflow.db"
    server = subprocess.Popen(
        [sys.executable, "-m", "mlflow", "server", *options.split()],
        cwd=tmp_path_factory.mktemp("mlflow"),
        env={**os.environ, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )
    try:
        assert any(re.search("Uvicorn running", line) for line in server.stdout), "MLflow's server has ended."
        # It would stall once its pipe is full.
        threading.Thread(target=server.stdout.read, daemon=True).start()
        yield f"http://127.0.0.1:{port}"
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def answers_of(program, uri):
    answers = {}

    def ask(question, call, *args, **kwargs):
        assert question not in answers
        try:
            answers[question] = call(*args, **kwargs)
        except mlflow.MlflowException as error:
            answers[question] = error.error_code

    mlflow.set_tracking_uri(uri)
    program(mlflow.MlflowClient(), ask)
    return answers


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("program", mlflow_programs.PROGRAMS, ids=lambda each: each.__name__)
def test_both_answer_alike(program, own_server, client):
    cloudpickle.register_pickle_by_value(mlflow_programs)
    ours = answers_of(program, client.tracking_uri)
    theirs = answers_of(program, own_server)
    assert len(ours) > 15
    differing = {question: answer for question, answer in ours.items() if answer != theirs[question]}
    assert differing == DIFFERENCES.get(program.__name__, {})
