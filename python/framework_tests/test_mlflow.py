import mlflow
import numpy as np
import pytest
import sklearn
from sklearn.linear_model import LinearRegression

import ohmline


def save(data, path):
    fitted = LinearRegression().fit(*data)
    mlflow.sklearn.save_model(
        fitted,
        path,
        signature=mlflow.models.infer_signature(data[0]),
        pip_requirements=[f"scikit-learn=={sklearn.__version__}"],
        serialization_format="cloudpickle",
    )
    return mlflow.pyfunc.load_model(str(path))


@pytest.mark.parametrize("source", ["{}", "{}/MLmodel", "mlflow://{}"])
def test_a_folder(om, data, tmp_path, source):
    direct, x = save(data, tmp_path / "m"), data[0]
    stored = om.models.put(source.format(tmp_path / "m"), "m")
    assert (stored.kind, stored.kind_meta["libraries"]["scikit-learn"]) == (
        "mlflow.model",
        sklearn.__version__,
    )
    model = om.runtime.model("m")
    np.testing.assert_allclose(model.predict("t[d,c,b,a]").get(), direct.predict(x))
    np.testing.assert_allclose(model.predict([[0, 0, 0, 0]]).get(), direct.predict(x[:1] * 0))


def test_a_registry(om, data, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/registry.db")
    monkeypatch.chdir(tmp_path)
    direct, client = save(data, tmp_path / "m"), mlflow.MlflowClient()
    client.create_registered_model("price")
    client.create_model_version("price", str(tmp_path / "m"))
    om.models.put("mlflow+models:/price/1", "m")
    np.testing.assert_allclose(om.runtime.model("m").predict("t[^label]").get(), direct.predict(data[0]))
    with pytest.raises(ohmline.InvalidArgumentError, match="MLflow cannot give models:/price/2"):
        om.models.put("models:/price/2", "m")
