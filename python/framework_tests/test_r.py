import datetime as dt
import json
import subprocess

import nbformat
import numpy as np
import pandas as pd
import pytest

import ohmline


@pytest.fixture
def r(data, tmp_path):
    """Runs R code beside the table `t`, and gives its last value."""
    data[0].assign(label=data[1]).to_csv(tmp_path / "t.csv", index=False)

    def run(code):
        program = f't <- read.csv("t.csv"); cat(jsonlite::toJSON({{ {code} }}, digits = NA))'
        return json.loads(subprocess.check_output(["Rscript", "-e", program], cwd=tmp_path))

    return run


def test_a_model_predicts_and_is_fitted_again(om, r, tmp_path):
    expected = r('m <- lm(label ~ a + b, t[1:20, ]); saveRDS(m, "m.rds"); predict(m, t)')
    om.models.put(tmp_path / "m.rds", "m")
    model = om.runtime.model("m")
    np.testing.assert_allclose(model.predict("t[b,a]").get(), expected)
    model.fit("t[a,b]", "t[label]").get()
    np.testing.assert_allclose(model.predict("t", chunksize=30).get(), r("predict(lm(label ~ a + b, t), t)"))
    with pytest.raises(ohmline.TaskFailedError, match=r"lacks .b."):
        model.predict("t[a]").get()


def test_a_model_of_a_package_gives_probabilities(om, r, tmp_path):
    expected = r('m <- rpart::rpart(factor(label) ~ ., t); saveRDS(m, "m.rds"); predict(m, t, type = "prob")')
    om.models.put(tmp_path / "m.rds", "m")
    np.testing.assert_allclose(om.runtime.model("m").predict_proba("t").get(), expected)


def test_a_script_uses_the_store(om, data, tmp_path):
    (tmp_path / "s.R").write_text("""
run <- function(om, name, times = 1) {
  t <- om$datasets$get(name)
  om$datasets$put(data.frame(text = c("é\\"", NA), n = c(1.5, 2)), "made")
  om$models$put(lm(a ~ b, t), "m")
  list(total = sum(t$label) * times)
}""")
    om.scripts.put(tmp_path / "s.R", "s")
    assert om.runtime.script("s").run("t", times=2, __format="python").get()["result"] == {
        "total": data[1].sum() * 2
    }
    pd.testing.assert_frame_equal(
        om.datasets.get("made"), pd.DataFrame({"text": ['é"', None], "n": [1.5, 2]})
    )
    assert len(om.runtime.model("m").predict([{"b": 1}]).get()) == 1


def test_a_table_passes_through_a_script_unchanged(om, tmp_path):
    table = pd.DataFrame(
        {
            "x": [1 / 3, -np.inf, np.nan],
            "time": pd.to_datetime(["2025-03-01 12:00:00.25", None, "1960-01-01 00:00:00.0"], utc=True),
            "day": [dt.date(2025, 3, 1), dt.date(1960, 1, 1), None],
        }
    )
    om.datasets.put(table, "given")
    (tmp_path / "s.R").write_text('run <- function(om) om$datasets$put(om$datasets$get("given"), "copy")')
    om.scripts.put(tmp_path / "s.R", "s")
    om.runtime.script("s").run().get()
    copy = om.datasets.get("copy").astype({"time": table.time.dtype})
    pd.testing.assert_frame_equal(copy, table, check_exact=True)


def test_a_failing_script_leaves_r_running(om, tmp_path):
    (tmp_path / "s.R").write_text('run <- function(om, n) if (n < 0) stop("too small") else n')
    om.scripts.put(tmp_path / "s.R", "s")
    with pytest.raises(ohmline.TaskFailedError, match="too small"):
        om.runtime.script("s").run(-1).get()
    assert om.runtime.script("s").run(2, __format="python").get()["result"] == 2


def test_a_notebook_runs_on_irkernel(om):
    cells = [
        'cat(text, Sys.getenv("OHMLINE_BUCKET"), nchar(Sys.getenv("OHMLINE_API_KEY")) > 0)',
        "sum(job$param)",
        "plot(1:3)",
    ]
    om.jobs.create(cells, "r", language="r")
    executed = om.jobs.get(om.runtime.job("r").run([1, 2], text='"a\\`').get()["name"])
    nbformat.validate(executed)
    printed, total, plot = (cell.outputs[0] for cell in executed.cells[-3:])
    assert (printed.text, total.data["text/plain"]) == (f'"a\\` {om.bucket} TRUE', "[1] 3")
    assert "image/png" in plot.data


@pytest.mark.parametrize(
    ("code", "cause"), [("readline()", "asked for input"), ('stop("too few")', "too few")]
)
def test_a_failing_notebook(om, code, cause):
    om.jobs.create(code, "r", language="r")
    with pytest.raises(ohmline.TaskFailedError, match=cause):
        om.runtime.job("r").run().get()
