import json

import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression


@pytest.fixture
def key(om, cli):
    """Makes a key with a role in the test's bucket."""
    return lambda role: json.loads(cli("keys", "create", "--bucket", om.bucket, "--role", role, "--json"))


@pytest.fixture
def model(om):
    """It is stored as `sign`, and tells whether a is above b."""
    x = pd.DataFrame({"a": [0.0, 1.0, 5.0, 6.0], "b": [5.0, 6.0, 0.0, 1.0]})
    fitted = LogisticRegression().fit(x, ["below", "below", "above", "above"])
    om.models.put(fitted, "sign", tag="live")
    return fitted
