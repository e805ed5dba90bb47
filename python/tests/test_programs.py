"""Scripts that have no run()."""

import json

import pytest

import ohmline

pytestmark = pytest.mark.shared_bucket


def started(om, tmp_path, code, *args, **kwargs):
    (path := tmp_path / "s.py").write_text(code)
    om.scripts.put(str(path), "s")
    return om.runtime.script("s").run(*args, **kwargs)


@pytest.mark.parametrize(
    "code",
    [
        "print('done')",
        "def main():\n    print('done')\nif __name__ == '__main__':\n    run = main()",
        "with open('notes', 'w') as run:\n    assert __name__ == '__main__'\n    print('done')",
        "run = 3\nprint('done')",
        "import sys\nprint('done')\nsys.exit(0)",
    ],
)
def test_a_program_runs_once(om, tmp_path, code):
    task = started(om, tmp_path, code)
    assert (json.loads(task.get())["result"], "".join(task.log()).split()) == (None, ["done"])


def test_its_arguments_are_its_command_line(om, tmp_path):
    task = started(om, tmp_path, "import sys\nprint(sys.argv[1:])", "a b", rate=0.5)
    task.get()
    assert "".join(task.log()).strip() == "['a b', '--rate=0.5']"


def test_a_script_with_run_is_imported_and_not_run_as_a_program(om, tmp_path):
    code = "def run(om):\n    return 1\nif __name__ == '__main__':\n    raise SystemExit(2)"
    assert json.loads(started(om, tmp_path, code).get())["result"] == 1


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ('"""A note."""\nimport os\nLIMIT = 1\ndef runn(om):\n    pass', "has no run"),
        ("run = 3\nif __name__ == '__main__':\n    print('never')", "has no run"),
        ("print('loading')\ndef runn(om):\n    pass", "has no run"),
        ("print(1 / 0)", "ZeroDivisionError"),
        ("raise SystemExit(3)", "SystemExit"),
    ],
)
def test_one_that_fails_or_does_nothing_fails_its_task(om, tmp_path, code, message):
    with pytest.raises(ohmline.TaskFailedError, match=message):
        started(om, tmp_path, code).get()
