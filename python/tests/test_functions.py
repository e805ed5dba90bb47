import collections
import dataclasses
import datetime as dt
import decimal
import enum
import functools
import os
import subprocess
import sys
import textwrap
import threading

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import ohmline


@dataclasses.dataclass
class Point:
    x: int
    y: int


class Colour(enum.Enum):
    RED = 1


class RefusedError(ValueError):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def identity(value):
    return value


def stored_functions(om):
    return om.scripts.list("_functions/*", include_temp=True)


def run_program(om, source, folder, seed="0"):
    (folder / "program.py").write_text(textwrap.dedent(source))
    variables = {"OHMLINE_URL": om.url, "OHMLINE_API_KEY": om._endpoint.api_key, "OHMLINE_BUCKET": om.bucket}
    env = {**os.environ, **variables, "PYTHONHASHSEED": seed}
    done = subprocess.run([sys.executable, "program.py"], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_function_is_called_here_and_submitted_there(om):
    @om.task(retries=1, priority=3)
    def describe(x, *, unit="m"):
        """Says where it runs."""
        current = ohmline.runtime.current() if os.environ.get("OHMLINE_TASK") else None
        return f"{x} {unit}", current and (
            current.id,
            current.attempt,
            current.scheduled_time,
            current.trigger,
        )

    task = describe.submit(2, unit="km")
    assert describe(1) == ("1 m", None)
    assert task.get() == ("2 km", (task.id, 1, None, None))
    assert (describe.__name__, describe.__doc__, task.priority) == ("describe", "Says where it runs.", 3)
    assert "call describe" in repr(task)
    assert om.runtime.current() is None


def test_values_survive_both_ways(om):
    echo = om.task(identity)
    plain = [
        *(None, True, 1.0, 2**70, "é", b"\x00", b"x" * 100_000, (1, (2,)), decimal.Decimal("1.10")),
        *(
            dt.date(2026, 1, 1),
            {1: "a", (2,): "b"},
            {"2": 0, "1": 0},
            {"$task": "x"},
            {"$int": "1"},
            {"$map": 1, "b": 2},
        ),
        *(
            {"a", "b"},
            Point(1, 2),
            Colour.RED,
            collections.Counter("aab"),
            range(3),
            pd.Timestamp("2026-01-01"),
        ),
        list(range(100_000)),
    ]
    back = echo.submit(plain).get()
    assert (back, [*map(type, back)]) == (plain, [*map(type, plain)])
    assert list(back[11]) == ["2", "1"]

    frame = pd.DataFrame({"a": [1, 2], "c": pd.Categorical(["x", "y"])}, index=["p", "q"])
    odd = pd.DataFrame({"a": [Point(1, 2)]})
    arrays = [np.arange(6, dtype="float32").reshape(2, 3), np.zeros(100_000), np.array([Point(1, 2)])]
    model = LinearRegression().fit([[0], [1]], [0, 2])
    om.datasets.put(frame, "frame")
    given = {"frames": [frame, odd], "series": frame["a"], "arrays": arrays, "model": model}
    back = echo.submit(
        {**given, "lazy": om.datasets.getl("frame"), "meta": om.datasets.metadata("frame")}
    ).get()
    for got, expected in zip([*back["frames"], back["lazy"].value], [frame, odd, frame], strict=True):
        pd.testing.assert_frame_equal(got, expected)
    pd.testing.assert_series_equal(back["series"], frame["a"])
    for got, expected in zip(back["arrays"], arrays, strict=True):
        np.testing.assert_array_equal(got, expected, strict=True)
    assert back["model"].predict([[2]]) == pytest.approx([4])
    assert back["meta"].version == om.datasets.metadata("frame").version
    assert om.datasets.list() == ["frame"]


def test_what_cannot_work_is_refused_before_it_is_submitted(om):
    echo = om.task(identity)
    for call, remedy in [
        (lambda: echo.submit(threading.Lock()), "Open files, locks"),
        (lambda: echo.submit(1, 2), "cannot take these arguments"),
        (lambda: echo.map([1], concurrency=2), "concurrency"),
        (lambda: echo.map([1], max_running=0), "at least 1"),
        (lambda: om.task(lambda a, b: 0).map([1], [1, 2]), "differ in length"),
        (lambda: om.task(retrys=2), "Its options are timeout"),
        (lambda: om.task("gpu"), 'label="gpu"'),
        (lambda: om.models.put(echo, "m"), "om.scripts.put"),
        (lambda: echo.options(secrets={"A": "missing"}).submit(1), "missing"),
    ]:
        with pytest.raises(ohmline.OhmlineError, match=remedy):
            call()
    assert om.runtime.tasks() == []


def test_a_failure_has_its_class_and_its_traceback(om):
    @om.task
    def refuse(x):
        raise RefusedError(x, "more")

    with pytest.raises(RefusedError) as raised:
        refuse.submit("this").get()
    error = raised.value
    assert isinstance(error, ohmline.TaskFailedError)
    assert (error.type, error.message) == ("RefusedError", "this and more")
    assert 'raise RefusedError(x, "more")' in error.traceback


def test_a_task_among_the_arguments_is_a_dependency(om):
    echo, add = om.task(identity), om.task(lambda frames, other: sum(f.a.sum() for f in frames) + other)
    om.scripts.put(lambda om: 100, "hundred")
    held = echo.require("nobody").submit(1)
    waiting = echo.submit({"deep": [held]})
    assert (waiting.status, held.id in waiting.waiting_reason) == ("PENDING", True)

    frames = echo.map([pd.DataFrame({"a": [1, 2]}), pd.DataFrame({"a": [4]})])
    assert add.submit(frames, other=om.runtime.script("hundred").run()).get() == 107

    held.cancel()
    with pytest.raises(ohmline.TaskFailedError, match=f"in the dependency {held.id}"):
        waiting.get()
    assert waiting.attempts == 0
    assert waiting.retry().id == waiting.id
    with pytest.raises(ohmline.NotFoundError, match="has no task"):
        om[om.bucket + "-other"].task(identity).submit(held)


def test_a_map_keeps_its_order_and_can_tolerate_failures(om):
    @om.task
    def invert(x, scale):
        return scale / x

    assert invert.map([1, 2], [4, 4]).get() == [4, 2]
    assert invert.map([], scale=1).get() == []
    with pytest.raises(ZeroDivisionError):
        invert.map([1, 0], scale=1).get()
    for items in ([1, 0, 2], [1, 0, *range(2, 600)]):
        task = invert.map(items, scale=2, return_exceptions=True)
        first, failed, *rest = task.get()
        assert [first, *rest] == [2 / x for x in items if x]
        assert isinstance(failed, ZeroDivisionError)
        assert "scale / x" in failed.traceback
        assert len(task.steps()) <= 256


def test_in_a_batch_each_item_has_its_own_retries_timeout_and_crashes(om, tmp_path):
    @om.task(retries=1, retry_delay=0, timeout=30)
    def note(x):
        with open(tmp_path / str(x), "a") as file:
            file.write("x")
            is_first = file.tell() == 1
        if x == 4:
            os._exit(1)
        if x in (0, 1) and is_first:
            raise ValueError(x)
        return x

    results = note.map(range(520), return_exceptions=True).get()
    assert results.pop(4).type == "RunnerLost"
    assert results == [x for x in range(520) if x != 4]
    assert [(tmp_path / str(x)).read_text() for x in (0, 1, 2, 3, 5)] == ["xx", "xx", "x", "x", "x"]


def test_quick_items_have_their_own_globals_folders_and_timeouts(om):
    seen = []

    @om.task(timeout=5)
    def look(x):
        seen.append(x)
        files = os.listdir()
        if x % 7 == 0:
            open("left", "w").close()
        if x == 502:
            threading.Event().wait()
        return seen, files

    results = look.map(range(1500), return_exceptions=True).get()
    assert results.pop(502).type == "TimeoutError"
    assert results == [([x], []) for x in range(1500) if x != 502]


def test_retrying_a_map_repeats_only_what_did_not_succeed(om, tmp_path):
    @om.task
    def note(x):
        if x == 4 and not (tmp_path / "mended").exists():
            raise ValueError(x)
        with open(tmp_path / "calls", "a") as file:
            print(x, file=file)
        return x

    task = note.map(range(520), max_running=1)
    with pytest.raises(ValueError, match="4"):
        task.get()
    (tmp_path / "mended").touch()
    assert task.retry().get() == list(range(520))
    assert (tmp_path / "calls").read_text().split() == [str(x) for x in range(520)]


def test_code_is_stored_once_for_each_content(om, tmp_path):
    program = """
        import dataclasses, ohmline as om, helper

        @dataclasses.dataclass
        class Box:
            value: object

        @om.task(cache=True)
        def wrap(box, large):
            assert isinstance(box, Box)
            return Box(helper.scale(box.value) if "b" in {"a", "b", "c"} else None)

        task = wrap.submit(Box(2), b"x" * 200_000)
        print(task.get() == Box(helper.scale(2)), task.get().value, len(task.lineage()["read"]))
    """
    (tmp_path / "helper.py").write_text("NAMES = {'p', 'q', 'r'}\ndef scale(x): return x * len(NAMES)")
    assert run_program(om, program, tmp_path, "1") == "True 6 1"
    assert run_program(om, program, tmp_path, "2").startswith("True 6")
    assert len(stored_functions(om)) == 1
    (tmp_path / "helper.py").write_text("def scale(x): return x * 100")
    assert run_program(om, program, tmp_path) == "True 200 1"
    assert len(stored_functions(om)) == 2


def test_the_cache_and_rerun_follow_globals_arguments_and_dependencies(om):
    factor = 2

    @om.task(cache=True)
    def scale(frame):
        return frame * factor, os.urandom(8)

    first_of = om.task(lambda pair: (pair[1], os.urandom(8)), cache=True)
    frame = pd.DataFrame({"a": [1]})
    task = scale.submit(frame)
    marks = first_of.submit(task).get()
    assert first_of.submit(scale.submit(frame.copy())).get() == marks
    assert scale.submit(frame + 1).get()[1] != marks[0]
    factor = 3
    assert scale.submit(frame).get()[0].a.tolist() == [3]
    again, mark = task.rerun().get()
    assert (again.a.tolist(), mark != marks[0]) == ([2], True)

    om.scripts.drop("_functions/*")
    assert scale.submit(frame).get()[0].a.tolist() == [3]


def test_the_cache_keeps_no_failure_and_sees_an_attribute_of_a_helper(om, tmp_path):
    def helper(x):
        return helper.factor * x if x or (tmp_path / "mended").exists() else 1 / x

    function = om.task(lambda x: helper(x), cache=True)
    helper.factor = 2
    assert isinstance(function.map(range(258), return_exceptions=True).get()[0], ZeroDivisionError)
    (tmp_path / "mended").touch()
    assert function.map(range(258), return_exceptions=True).get()[:2] == [0, 2]
    assert function.submit(1).get() == 2
    helper.factor = 3
    assert function.submit(1).get() == 3


def test_a_cached_helper_travels_too_and_a_map_runs_locally(om):
    @functools.cache
    def fibonacci(n):
        return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

    function = om.task(lambda n: fibonacci(n))
    assert function.submit(50).get() == fibonacci(50)
    om.runtime.mode(local=True)
    assert function.map([6, 7]).get() == [8, 13]
    assert len(om.runtime.tasks()) == 1


def test_functions_are_steps_of_pipelines_too(om):
    om.scripts.put(lambda om, previous: previous + 1, "next")
    with om.runtime.sequence() as steps:
        om.task(identity).submit(1)
        steps.script("next").run()
        om.task(lambda previous=None: previous * 10).submit()
    assert steps.run().get() == 20

    with om.runtime.sequence() as steps:
        om.task(identity).submit({1, 2})
        steps.script("next").run()
    with pytest.raises(ohmline.TaskFailedError, match="only a task function can be given"):
        steps.run().get()


def test_a_checkpoint_reaches_the_next_attempt_and_replaces_the_one_before(om):
    @om.task(retries=1, retry_delay=0)
    def train():
        current = ohmline.runtime.current()
        if state := current.last_checkpoint():
            return current.attempt, state["epoch"], state["weights"].sum()
        for epoch in range(3):
            current.checkpoint({"epoch": epoch, "weights": np.full(20_000, epoch)})
        raise OSError("the node is gone")

    task = train.submit()
    assert task.get() == (2, 2, 40_000)
    assert len(om.datasets.list(f"_results/{task.id}/*", include_temp=True)) == 2
