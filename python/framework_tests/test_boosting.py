import lightgbm
import numpy as np
import pandas as pd
import pytest
import xgboost
from sklearn.base import clone

import ohmline

ESTIMATORS = [
    xgboost.XGBClassifier(n_estimators=5),
    lightgbm.LGBMClassifier(n_estimators=5, min_child_samples=2, verbose=-1),
]


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=["xgboost", "lightgbm"])
def test_an_estimator(om, data, estimator):
    x, y = data
    stored, direct = om.models.put(estimator, "m"), clone(estimator).fit(x, y)
    assert type(estimator).__module__.split(".")[0] in stored.kind_meta["libraries"]
    model = om.runtime.model("m")
    model.fit("t[^label]", "t[label]").get()
    np.testing.assert_allclose(model.predict_proba("t").get(), direct.predict_proba(x))
    assert model.score("t", "t[label]").get() == direct.score(x, y)
    assert model.gridsearch("t[^label]", "t[label]", {"max_depth": [1, 3]}, cv=2).get()["best_score"] > 0.5


@pytest.mark.parametrize("library", [xgboost, lightgbm])
def test_a_booster(om, data, library):
    x, y = data
    if library is xgboost:
        booster = xgboost.train({}, xgboost.DMatrix(x, y), 5)
        expected = booster.predict(xgboost.DMatrix(x))
    else:
        booster = lightgbm.train({"verbose": -1}, lightgbm.Dataset(x, y), 5)
        expected = booster.predict(x)
    om.models.put(booster, "m")
    model = om.runtime.model("m")
    for given in "t[d,c,b,a]", x.to_numpy():
        np.testing.assert_allclose(model.predict(given).get(), expected)
    with pytest.raises(ohmline.TaskFailedError, match=r"lacks the model's features \['a'\]"):
        model.predict("t[^a]").get()


@pytest.mark.parametrize(
    ("estimator", "booster_of"),
    [
        (lightgbm.LGBMRegressor(verbose=-1, min_child_samples=2), lambda model: model.booster_),
        (xgboost.XGBRegressor(enable_categorical=True), lambda model: model.get_booster()),
    ],
)
def test_categories_may_come_as_plain_values(om, estimator, booster_of):
    x = pd.DataFrame({"kind": list("abc") * 40, "size": [5, 9] * 60}, dtype="category").assign(weight=1.5)
    y = (x.kind == "c") * 10.0 + (x["size"] == 9)
    direct = clone(estimator).fit(x, y)
    om.models.put(estimator, "fitted here")
    om.runtime.model("fitted here").fit(x, y).get()
    om.models.put(booster_of(direct), "booster")
    for name in ("fitted here", "booster"):
        answer = om.runtime.model(name).online([{"weight": 1.5, "size": 9, "kind": "c"}])
        np.testing.assert_allclose(answer, direct.predict(x.iloc[[5]]), rtol=1e-6)
