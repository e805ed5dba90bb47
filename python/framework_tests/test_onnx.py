import numpy as np
import pytest
from skl2onnx import to_onnx
from sklearn.linear_model import LogisticRegression

import ohmline


def test_onnx_runs_in_node(om, data):
    x, y = data[0].to_numpy("float32"), data[1]
    direct = LogisticRegression().fit(x, y)
    assert om.models.put(to_onnx(direct, x[:1], options={"zipmap": False}), "m").kind == "onnx.model"
    om.models.link_dataset("m", "t[^label]")
    model = om.runtime.model("m")
    assert model.predict("t[d,c,b,a]").get() == direct.predict(x).tolist()
    np.testing.assert_allclose(
        model.predict_proba("t", chunksize=30).get(), direct.predict_proba(x), atol=1e-5
    )
    with pytest.raises(
        ohmline.TaskFailedError, match=r"has no fit. It has predict, transform, predict_proba."
    ):
        model.fit("t[^label]", "t[label]").get()
