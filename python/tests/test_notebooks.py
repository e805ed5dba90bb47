import datetime as dt
import decimal
import json
import subprocess

import nbclient
import nbformat
import pytest
from nbformat import v3, v4

import ohmline

UTC = dt.timezone.utc
KERNEL = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}


def notebook(*cells):
    return v4.new_notebook(
        cells=[v4.new_code_cell(each) if isinstance(each, str) else each for each in cells], metadata=KERNEL
    )


def tagged(code, tag):
    return v4.new_code_cell(code, metadata={"tags": [tag]})


REPORT = notebook(
    v4.new_markdown_cell("# Report"),
    "%matplotlib inline\nimport sys, pandas as pd, matplotlib.pyplot as plt\nfrom IPython.display import *",
    "frame = pd.DataFrame({'x': [1, 2, 3], 'é': [1.5, None, 9]})\nframe",
    "frame.plot(x='x')\nplt.show()\nplt.bar([1], [2]);",
    "",
    "print('one', flush=True)\nprint('two')",
    "print('warned', file=sys.stderr)",
    "handle = display(Markdown('*first*'), display_id=True)\ndisplay(JSON({'a': [1]}))",
    "handle.update(HTML('<b>second</b>'))",
    "for step in range(3):\n    clear_output(wait=True)\n    print(step, flush=True)",
    tagged("1 / 0", "raises-exception"),
    tagged("print('skipped')", "skip-execution"),
    "!echo shell",
    "_",
)


def test_outputs_are_those_of_nbclient(om):
    om.jobs.put(REPORT, "report")
    ours = om.jobs.get(om.jobs.run("report").name)
    theirs = nbclient.execute(nbformat.from_dict(REPORT), coalesce_streams=True, record_timing=False)
    nbformat.validate(ours)
    assert sum("image/png" in output.get("data", {}) for output in ours.cells[3].outputs) == 2
    assert ours.metadata == theirs.metadata
    for own, other in zip(ours.cells, theirs.cells, strict=True):
        assert own == other


def test_a_file_comes_back_unchanged(om, tmp_path):
    given = notebook("1")
    given.metadata["big"] = [2**70, 1.0, "\u2028"]
    (tmp_path / "a.ipynb").write_text(json.dumps(given, indent=3))
    assert om.jobs.put(tmp_path / "a.ipynb", "a").name == "a.ipynb"
    assert om.jobs.get("a", raw=True).read() == (tmp_path / "a.ipynb").read_bytes()
    om.jobs.put(om.jobs.get("a.ipynb"), "b.ipynb")
    assert om.jobs.get("b") == given


def test_version_3_is_upgraded_as_nbformat_does_it(om):
    outputs = [
        v3.new_output("stream", output_text="a\nb\n", stream="stderr"),
        v3.new_output(
            "pyout", output_text="1", output_html="<i>1</i>", output_json='{"a": 1}', prompt_number=2
        ),
        v3.new_output("display_data", output_png="AAAA", metadata={"png": {"width": 3}}),
        v3.new_output("pyerr", ename="E", evalue="v", traceback=["t"]),
    ]
    cells = [
        v3.new_heading_cell("Title", level=2),
        v3.new_text_cell("markdown", "x\ny"),
        v3.new_code_cell("1\n2", 2, outputs),
    ]
    text = v3.writes_json(v3.new_notebook(name="old", worksheets=[v3.new_worksheet(cells=cells)]))
    om.jobs.put(text.encode(), "old.ipynb")
    nbformat.validate(ours := om.jobs.get("old"))
    assert ours.cells == [
        {key: value for key, value in cell.items() if key != "id"} for cell in nbformat.reads(text, 4).cells
    ]


VALUES = [
    "\"'''\\\n%rm {x} $HOME\u2028!ls\x85\0",
    {"$int": None, "a": [True, 1.0, 2**70]},
    (dt.date(2026, 1, 2), decimal.Decimal("1.10"), b"\xff"),
]


def test_parameters_arrive_as_data(om):
    om.jobs.put(
        notebook(
            tagged("value, other = 0, 'default'", "parameters"), "print(ascii([job['param'], value, other]))"
        ),
        "p",
    )
    executed = om.jobs.get(om.runtime.job("p").run(VALUES, value=VALUES).get()["name"])
    nbformat.validate(executed)
    assert executed.cells[-1].outputs[0].text == ascii([VALUES, VALUES, "default"]) + "\n"


def test_a_failed_run_is_returned_with_a_warning(om):
    om.jobs.create("raise ValueError('no rows')", "bad")
    with pytest.warns(UserWarning, match="no rows"):
        result = om.jobs.run("bad", event="by hand")
    (run,) = om.jobs.metadata("bad").attributes["job_runs"]
    assert (run["status"], run["message"], run["results"]) == ("ERROR", "ValueError: no rows", result.name)
    assert [(each["event"], each["ts"]) for each in om.jobs.runs("bad")] == [("by hand", run["ts"])]


def test_a_map(om):
    om.jobs.create("assert job['param'] != 'bad'", "main")
    job = om.runtime.job("main")
    stored = job.map(["good", "bad"], job_ids=["a", "b"], task_group="g")
    assert (
        stored[0].attributes["job"].items()
        >= {"param": "good", "job_id": "a", "task_name": "tasks/main/g-a"}.items()
    )
    with pytest.raises(ohmline.TaskFailedError):
        [om.runtime.result(each) for each in job.status().task_id]
    assert job.status()[["status", "run_status"]].to_numpy().tolist() == [
        ["SUCCESS", "OK"],
        ["FAILURE", "ERROR"],
    ]
    assert job.restart() == job.list()[1:] == ["tasks/main/g-b.ipynb"]


def test_schedules(om):
    schedule = ohmline.JobSchedule(weekday="mon-fri", at="06:05,12:05", timezone="Asia/Tokyo")
    assert (schedule.cron, schedule.text) == (
        "05 06,12 * * mon-fri",
        "At 06:05 AM and 12:05 PM, Monday through Friday",
    )
    times = list(schedule.next_times(150, dt.datetime(2026, 1, 2)))
    assert (times[0], len(set(times))) == (dt.datetime(2026, 1, 2, 3, 5, tzinfo=UTC), 150)
    with pytest.raises(ValueError, match="teatime"):
        ohmline.JobSchedule.from_text("at teatime")

    om.jobs.create('# omega-ml:\n#   schedule: "29th of february, at 6 pm"\n1', "rare")
    assert om.jobs.get_notebook_config("rare") == {"run-at": "29th of february, at 6 pm"}
    om.runtime.job("rare").schedule(last_run=dt.datetime(2097, 1, 1))
    cron, (trigger,) = om.jobs.get_schedule("rare", only_pending=True)
    assert (cron, trigger["run-at"]) == ("00 18 29 2 *", dt.datetime(2104, 2, 29, 18, tzinfo=UTC))
    om.jobs.drop_schedule("rare")
    assert om.jobs.get_schedule("rare") == (None, [])


def test_exported_html_runs_none_of_a_notebooks_scripts(om, tmp_path):
    script = "document.title = 'ran'"
    outputs = [
        v4.new_output(
            "display_data",
            {
                "text/html": "<table><tr><td>kept</td></tr></table>"
                f'<script>{script}</script><img src=x onerror="{script}">'
            },
        ),
        v4.new_output(
            "display_data", {"image/svg+xml": f'<svg xmlns="http://www.w3.org/2000/svg" onload="{script}"/>'}
        ),
        v4.new_output(
            "display_data",
            {"application/javascript": script, "text/plain": f"</pre><script>{script}</script>"},
        ),
    ]
    markdown = v4.new_markdown_cell(f"# Heading\n<script>{script}</script>\n\n[link](javascript:void(0))")
    om.jobs.put(notebook(markdown, v4.new_code_cell("'<script>'", outputs=outputs)), "page")
    html, _ = om.jobs.export("page", tmp_path / "page.html")
    assert all(part in html for part in ("<h1>Heading</h1>", "<td>kept</td>", "default-src 'none'"))
    assert not any(part in html for part in ("<script", "onerror", "onload", "javascript:"))
    browser = [
        "chromium",
        "--headless",
        "--no-sandbox",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path}",
    ]
    assert "<title>page.ipynb</title>" in subprocess.check_output(
        [*browser, "--dump-dom", tmp_path / "page.html"], text=True
    )
    assert om.jobs.export("page", "memory", format="pdf")[0].startswith(b"%PDF")
