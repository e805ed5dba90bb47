"""The Open Inference Protocol, through Triton's clients."""

import numpy as np
import pandas as pd
import pytest
import tritonclient.grpc
import tritonclient.http
from tritonclient.utils import InferenceServerException

ROWS = np.array([[9.0, 1.0], [1.0, 9.0]])


@pytest.fixture(params=["http", "grpc"])
def triton(request, stack, key):
    api = getattr(tritonclient, request.param)
    address = (
        stack["OHMLINE_URL"].removeprefix("http://") if request.param == "http" else stack["OHMLINE_GRPC_URL"]
    )
    with api.InferenceServerClient(address) as client:
        yield api, client, {"authorization": f"Bearer {key('predict')['secret']}"}


def tensor(api, name, values, datatype="FP64"):
    return api.InferInput(name, list(values.shape), datatype).set_data_from_numpy(values)


@pytest.mark.usefixtures("model")
def test_readiness_and_metadata(triton):
    _, client, headers = triton
    assert client.is_server_live()
    assert client.is_server_ready()
    assert client.is_model_ready("sign", headers=headers)
    assert not client.is_model_ready("absent", headers=headers)
    assert "FP64" in str(client.get_model_metadata("sign", headers=headers))


def test_a_matrix_gives_labels_and_probabilities(triton, model):
    api, client, headers = triton
    outputs = [api.InferRequestedOutput(name) for name in ("predict", "predict_proba")]

    result = client.infer(
        "sign", [tensor(api, "x", ROWS.astype("f4"), "FP32")], "live", outputs, headers=headers
    )

    assert result.as_numpy("predict").astype(str).tolist() == ["above", "below"]
    expected = model.predict_proba(pd.DataFrame(ROWS, columns=["a", "b"]))
    np.testing.assert_allclose(result.as_numpy("predict_proba"), expected)


@pytest.mark.usefixtures("model")
def test_a_tensor_for_each_column(triton):
    api, client, headers = triton
    inputs = [tensor(api, "b", ROWS[:, 1].astype("i8"), "INT64"), tensor(api, "a", ROWS[:, 0])]
    assert client.infer("sign", inputs, headers=headers).as_numpy("predict").astype(str).tolist() == [
        "above",
        "below",
    ]


@pytest.mark.usefixtures("model")
def test_refusals(triton):
    api, client, headers = triton
    with pytest.raises(InferenceServerException, match="no API key"):
        client.infer("sign", [tensor(api, "x", ROWS)])
    with pytest.raises(InferenceServerException, match="absent"):
        client.infer("absent", [tensor(api, "x", ROWS)], headers=headers)
    with pytest.raises(InferenceServerException, match="expecting 2 features"):
        client.infer("sign", [tensor(api, "x", np.ones((1, 3)))], headers=headers)
