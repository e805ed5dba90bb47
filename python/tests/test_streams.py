import pytest


class Enough(Exception):
    pass


def first_window(streaming):
    return next(iter(streaming)).data


def test_a_consumer_in_the_client_goes_on_after_the_window_that_it_failed_on(om):
    stream = om.streams.get("numbers")
    for n in range(5):
        stream.append({"n": n})
    streaming, seen = om.streams.getl("numbers", size=2, blocking=False), []

    def consume(window):
        seen.append([item["n"] for item in window.data])
        if len(seen) == 2:
            raise Enough

    with pytest.raises(Enough):
        streaming(consume)
    streaming(consume)

    assert seen == [[0, 1], [2, 3], [2, 3]]
    assert len(stream.buffer()) == 5


def test_the_runtime_is_a_source(om):
    streaming = om.streams.getl("failures", source="runtime", events=("task-failed",))
    om.runtime.ping()
    failed = om.runtime.script("absent").run()

    assert [event["taskId"] for event in first_window(streaming)] == [failed.id]


def test_a_deployed_consumer_runs_on_a_worker(om):
    @om.streams.getl("numbers", size=2).deploy
    def total(window):
        import ohmline

        ohmline.streams.put({"total": sum(item["n"] for item in window.data)}, "totals")

    for n in (1, 2):
        om.streams.put({"n": n}, "numbers")

    assert first_window(om.streams.getl("totals")) == [{"total": 3}]
    om.streams.drop("numbers")


def test_a_callback_is_told_of_the_end(om):
    def note(om, state, results, task_id):
        om.streams.put({"end": [state, results, task_id]}, "notes")

    om.scripts.put(note, "note")
    om.scripts.put(lambda om: 42, "answer")
    task = om.runtime.callback("note").script("answer").run()

    assert first_window(om.streams.getl("notes")) == [{"end": ["SUCCESS", 42, task.id]}]
