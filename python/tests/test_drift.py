import numpy as np
import pandas as pd
import pytest
from scipy import spatial, stats
from sklearn.linear_model import LinearRegression

import ohmline

pytestmark = pytest.mark.shared_bucket

random = np.random.default_rng(0)


def table(rows, shift=0.0, mix=(0.5, 0.3, 0.2), missing=0.1):
    holes = np.where(random.random(rows) < missing, np.nan, 1)
    return pd.DataFrame(
        {
            "x": random.normal(shift, 1, rows).round(2),
            "kind": random.choice(list("abc"), rows, p=mix),
            "holes": holes,
        }
    )


def monitor_of(om, *tables, **settings):
    om.datasets.put(tables[0], "t")
    monitor = om.runtime.experiment("e").as_monitor("t", store=om.datasets, **settings)
    for each in tables:
        om.datasets.put(each, "t", replace=True)
        monitor.snapshot()
    return monitor


def test_the_statistics_are_those_of_scipy(om):
    a, b = table(700), table(400, 0.1, (0.45, 0.3, 0.25), 0.14)
    found = monitor_of(om, a, b).compare().df.set_index(["column", "statistic"])
    both = np.concatenate([a.x, b.x])
    edges = [-np.inf, *np.quantile(both, np.arange(1, 11) / 10, method="inverted_cdf")]
    p, q = (pd.cut(side.x, edges).value_counts(sort=False, normalize=True).to_numpy() for side in (a, b))
    kinds = stats.chi2_contingency([side.kind.value_counts().sort_index() for side in (a, b)])
    holes = stats.chi2_contingency([side.holes.isna().value_counts().sort_index() for side in (a, b)])
    ks = stats.ks_2samp(a.x, b.x).statistic
    expected = {
        ("x", "ks"): ks,
        ("x", "wasserstein"): stats.wasserstein_distance(a.x, b.x),
        ("x", "jsd"): spatial.distance.jensenshannon(p, q, 2),
        ("x", "psi"): stats.entropy(p, q) + stats.entropy(q, p),
        ("kind", "chisquare"): kinds.statistic,
    }
    assert {key: found.metric[key] for key in expected} == pytest.approx(expected)
    pvalues = [found.pvalue[key] for key in [("x", "ks"), ("kind", "chisquare"), ("holes", "missing")]]
    assert pvalues == pytest.approx(
        [stats.kstwobign.sf(ks * np.sqrt(700 * 400 / 1100)), kinds.pvalue, holes.pvalue]
    )


def test_snapshots_are_compared_in_series_and_with_a_baseline(om):
    first = table(500)
    monitor = monitor_of(om, first, (shifted := first.assign(x=first.x + 1)), shifted)
    assert monitor.compare().summary() == {"x": False, "kind": False, "holes": False}
    series = monitor.compare("series").df
    assert series[series.drift][["seq_from", "seq_to", "column"]].to_numpy().tolist() == [[0, 1, "x"]]
    assert (monitor.capture("kind"), monitor.events("alert")) == (False, None)
    assert monitor.capture()
    assert monitor.events("alert").value[0] == {"object": "data/t", "columns": ["x"]}


def test_a_large_table_is_sampled_throughout(om):
    summary = (
        monitor_of(om, pd.DataFrame({"n": range(200_000), "other": 1}), columns=["n"])
        .events("snapshot")
        .value[0]["columns"]
    )
    assert (list(summary), summary["n"]["rows"]) == (["n"], 200_000)
    assert summary["n"]["mean"] == pytest.approx(100_000, rel=0.05)


def test_a_models_tracked_calls_are_monitored(om):
    x = table(300)[["x"]]
    om.datasets.put(x + 1, "later")
    om.models.put(LinearRegression().fit(x, x.x), "m")
    exp = om.runtime.experiment("e")
    exp.track("m", monitor=True)
    monitor, model = exp.as_monitor("m"), om.runtime.model("m")
    for part in x[:100], x[100:]:
        model.predict(part).get()
    assert monitor.snapshot()["columns"]["X_x"]["rows"] == 300
    with pytest.raises(ohmline.TaskFailedError, match="no rows for a snapshot"):
        monitor.snapshot()
    model.predict("later", rName="out").get()
    monitor.snapshot()
    assert monitor.compare().summary() == {"X_x": True, "Y_0": True}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"alerts": [{"recipients": ["http://127.0.0.1:9/hook"]}]}, "OHMLINE_WEBHOOK_HOSTS"),
        ({"alerts": [{"recipients": ["someone@localhost"]}]}, "no webhook"),
        ({"schedule": "at teatime"}, "teatime"),
        ({"ci": 95}, "ci"),
        ({"columns": ["typo"]}, "no column .typo."),
    ],
)
def test_bad_settings_are_refused(om, settings, cause):
    with pytest.raises(ohmline.OhmlineError, match=cause):
        monitor_of(om, table(10), **settings)
