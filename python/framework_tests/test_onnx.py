import numpy as np
import onnx.parser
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


def test_onnx_takes_a_dict_of_named_inputs(om):
    graph = """<ir_version: 8, opset_import: ["": 17]>
    scaled (int32[N, 2] counts, int32[2] weights, int32 offset) => (int32[N, 2] y) {
        weighted = Mul(counts, weights)
        y = Add(weighted, offset)
    }"""
    om.models.put(onnx.parser.parse_model(graph), "m")
    model = om.runtime.model("m")
    inputs = {"offset": 5, "counts": np.array([[1, 2], [3, 4], [5, 6]]), "weights": [10, 100]}

    assert model.predict(inputs).get() == model.online(inputs) == [[15, 205], [35, 405], [55, 605]]
    for change, cause in [
        ({"offset": 2**31}, 'takes int32, and X has "2147483648"'),
        ({"counts": [[1], [2, 3, 4]]}, "differ in length"),
    ]:
        with pytest.raises(ohmline.InvalidArgumentError, match=cause):
            model.online({**inputs, **change})
    with pytest.raises(ohmline.InvalidArgumentError, match='X lacks "weights"'):
        model.online({"offset": 5, "counts": [[1, 2]]})
