"""Reads back what store_everything.py has stored. It runs with the released SDK and with today's."""

import numpy as np
import pandas as pd
from contents import ARRAY, DOCUMENTS, FILE, NOTEBOOK_CODE, SERIES, orders
from pandas.testing import assert_frame_equal, assert_series_equal

import ohmline as om


def same(found, expected):
    assert found == expected, f"found {found!r:.500}, expected {expected!r:.500}"


get = om.datasets.get
assert_frame_equal(get("orders@first"), orders(0))
assert_frame_equal(get("orders"), pd.concat([orders(0), orders(1)]))
assert_frame_equal(get("replaced@first"), orders(2))
assert_frame_equal(get("replaced"), orders(3))
same(om.datasets.metadata("orders").attributes, {"owner": {"team": "finance"}, "$odd.key": 2**60})
same(list(get("orders", count=1).index), ["1-0"])
same(get("indexed", id=21).square.tolist(), [441])
assert_series_equal(get("series@first"), SERIES[:1])
assert_series_equal(get("series"), SERIES)
np.testing.assert_array_equal(get("array@first"), ARRAY[:1], strict=True)
np.testing.assert_array_equal(get("array"), ARRAY, strict=True)
same([get("file@first").read(), get("file").read()], [FILE[:1], FILE])
same([get("documents@first"), get("documents")], [DOCUMENTS[:1], DOCUMENTS])
same([get("reference@first"), get("reference")], ["s3://lake/raw", "s3://lake/clean"])
same([get("renamed-from"), get("renamed")], [None, [{"x": 1}]])
same(om["other"].datasets.get("documents"), [{"bucket": "other"}])
same(get("query", sqlvars={"least": 5}).total.tolist(), [7])
same(get("greeting", name="you"), {"hello": "you"})

for version, slope in {"line@production": 2, "line": 3}.items():
    np.testing.assert_allclose(om.models.get(version).coef_.ravel(), [slope])
    np.testing.assert_allclose(np.ravel(om.runtime.model(version).predict([{"x": 10.0}]).get()), [10 * slope])

same(om.runtime.script("add@first").run(4, __format="python").get()["result"], 4)
same([om.jobs.get(name).cells[0].source for name in ("report@first", "report")], ["0", NOTEBOOK_CODE])
result = om.jobs.metadata("report").attributes["job_results"][0]
same(om.jobs.get(result).cells[-1].outputs[0]["data"]["text/plain"], "3")

experiment = om.runtime.experiment("tuning")
for run, rate in enumerate((0.1, 0.5), start=1):
    same(experiment.data(run=run, key="loss").value.tolist(), [rate / (step + 1) for step in range(50)])
    same(experiment.restore_artifacts("settings", run=run), [{"rate": rate}])
    assert_frame_equal(experiment.restore_artifacts("sample", run=run)[0], orders(0))
