import os

import pandas as pd
import pytest
from sklearn.datasets import make_classification

os.environ.update(MLFLOW_DISABLE_TELEMETRY="true", DO_NOT_TRACK="true", TF_CPP_MIN_LOG_LEVEL="2")


@pytest.fixture
def data(om):
    """X and Y, which the dataset `t` holds too."""
    values, labels = make_classification(80, 4, random_state=0)
    x, y = pd.DataFrame(values, columns=["a", "b", "c", "d"]), pd.Series(labels, name="label")
    om.datasets.put(x.assign(label=y), "t")
    return x, y
