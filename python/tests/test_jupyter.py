import base64
import json
import os
import re
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.parse
import urllib.request

import pytest
from nbformat import v4

import ohmline


@pytest.fixture(scope="module")
def jobs(stack):
    return ohmline.Omega(bucket="jupyter").jobs


@pytest.fixture(scope="module")
def api(stack, tmp_path_factory):
    """Calls the contents API of a real Jupyter server, and gives the status and the answer."""
    home = str(tmp_path_factory.mktemp("jupyter"))
    flags = [
        "--ServerApp.contents_manager_class=ohmline.jupyter.OhmlineContentsManager",
        "--ip=127.0.0.1",
        "--allow-root",
    ]
    env = {
        **os.environ,
        "OHMLINE_BUCKET": "jupyter",
        "JUPYTER_TOKEN": "t",
        "JUPYTER_DATA_DIR": home,
        "JUPYTER_CONFIG_DIR": home,
    }
    server = subprocess.Popen(
        [sys.executable, "-m", "jupyter_server", *flags], env=env, cwd=home, stderr=subprocess.PIPE, text=True
    )
    url = next(found[0] for line in server.stderr if (found := re.search(r"http://127\.0\.0\.1:\d+", line)))

    # It prints its address a moment before it listens there, and tells nobody when it does.
    while server.poll() is None:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", urllib.parse.urlsplit(url).port)) == 0:
                break
        time.sleep(0.05)

    def call(method, path, body=None, query=""):
        address = f"{url}/api/contents/{urllib.parse.quote(path)}?{query}"
        request = urllib.request.Request(
            address, body and json.dumps(body).encode(), {"Authorization": "token t"}, method=method
        )
        try:
            with urllib.request.urlopen(request) as response:
                return response.status, json.loads(response.read() or "null")
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    yield call
    server.terminate()
    server.communicate()


def save(api, path, code):
    return api("PUT", path, {"type": "notebook", "content": v4.new_notebook(cells=[v4.new_code_cell(code)])})


def names(api, folder):
    return sorted((each["name"], each["type"]) for each in api("GET", folder)[1]["content"])


def test_a_notebook_is_saved_opened_and_run(api, jobs):
    status, saved = save(api, "a b/ü.ipynb", "print(1)")
    assert (status, jobs.get("a b/ü").cells[0].source) == (201, "print(1)")
    result = jobs.run("a b/ü").name
    assert api("GET", result)[1]["content"]["cells"][0]["outputs"][0]["text"] == "1\n"
    assert api("GET", "a b/ü.ipynb", query="content=0&hash=1")[1]["last_modified"] == saved["last_modified"]
    assert [api("GET", path)[0] for path in ("a b/ü", "a b/ü.ipynb@latest", "a*")] == [404] * 3


def test_a_save_keeps_requirements_and_secrets(api, jobs):
    before = jobs.create("1", "needy", requirements=["six"], secrets={"TOKEN": "warehouse"})
    save(api, "needy.ipynb", "2")
    after = jobs.metadata("needy")
    assert jobs.get("needy").cells[0].source == "2"
    assert (after.environment, after.secrets) == (before.environment, {"TOKEN": "warehouse"})


def test_folders(api, jobs):
    assert api("PUT", "top", {"type": "directory"})[0] == 201
    assert api("POST", "top", {"type": "directory"})[1]["path"] == "top/Untitled Folder"
    assert api("POST", "top", {"type": "notebook"})[1]["path"] == "top/Untitled.ipynb"
    assert api("POST", "top", {"copy_from": "top/Untitled.ipynb"})[0] == 201
    save(api, "top2/other.ipynb", "1")
    assert api("PATCH", "top", {"path": "top2"})[0] == 409
    assert api("PATCH", "top", {"path": "moved"})[0] == 200
    assert names(api, "moved") == [
        ("Untitled Folder", "directory"),
        ("Untitled-Copy1.ipynb", "notebook"),
        ("Untitled.ipynb", "notebook"),
    ]
    assert api("DELETE", "moved")[0] == api("DELETE", "top2/other.ipynb")[0] == 204
    assert (jobs.list("moved*", hidden=True), names(api, "top2")) == ([], [])
    assert ("top2", "directory") in names(api, "")


def test_files(api, jobs):
    api("PUT", "notes.txt", {"type": "file", "format": "text", "content": "é"})
    assert api("GET", "notes.txt")[1]["content"] == "é"
    for chunk, data in (1, b"\xff"), (2, b"\x00"), (-1, b"\x01"):
        assert (
            api(
                "PUT",
                "data.bin",
                {
                    "type": "file",
                    "format": "base64",
                    "chunk": chunk,
                    "content": base64.b64encode(data).decode(),
                },
            )[0]
            < 300
        )
    assert (
        jobs.get("data.bin").read()
        == base64.b64decode(api("GET", "data.bin")[1]["content"])
        == b"\xff\x00\x01"
    )
    status, answer = save(api, "a[1].ipynb", "1")
    assert (status, "reserved character" in answer) == (400, True)


def test_a_checkpoint_outlasts_a_rename(api, jobs):
    save(api, "c.ipynb", "first")
    checkpoint = api("POST", "c.ipynb/checkpoints")[1]
    save(api, "c.ipynb", "second")
    api("PATCH", "c.ipynb", {"path": "d.ipynb"})
    assert api("GET", "d.ipynb/checkpoints")[1] == [checkpoint]
    assert api("POST", f"d.ipynb/checkpoints/{checkpoint['id']}")[0] == 204
    assert [jobs.get(name).cells[0].source for name in ("d", "d^")] == ["first", "second"]
    api("DELETE", f"d.ipynb/checkpoints/{checkpoint['id']}")
    assert api("GET", "d.ipynb/checkpoints")[1] == []
