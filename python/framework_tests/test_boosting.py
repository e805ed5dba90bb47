import lightgbm
import numpy as np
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
