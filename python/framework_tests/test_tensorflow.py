import keras
import numpy as np
import pandas as pd
import pytest
import tensorflow as tf

import ohmline


def network():
    keras.utils.set_random_seed(0)
    model = keras.Sequential([keras.Input((4,)), keras.layers.Dense(3, "relu"), keras.layers.Dense(1)])
    model.compile("sgd", "mse")
    return model


def test_keras(om, data):
    (x, y), direct = data, network()
    assert om.models.put(direct, "m").kind_meta["libraries"] == {"keras": keras.__version__}
    model = om.runtime.model("m")
    with om.runtime.experiment("e") as exp:
        model.fit("t[^label]", "t[label]", epochs=2, shuffle=False).get()
    model.partial_fit("t", "t[label]", chunksize=40, shuffle=False).get()
    history = direct.fit(x, y, epochs=2, shuffle=False, verbose=0).history
    assert list(exp.data(key="loss").value) == pytest.approx(history["loss"], 1e-4)
    for rows in slice(0, 40), slice(40, 80):
        direct.fit(x[rows], y[rows], shuffle=False, verbose=0)
    np.testing.assert_allclose(model.predict("t[d,c,b,a]").get(), direct.predict(x, verbose=0), atol=1e-5)
    assert model.score("t", "t[label]").get() == pytest.approx(direct.evaluate(x, y, verbose=0), 1e-4)


def test_a_keras_file_with_named_inputs(om, data, tmp_path):
    inputs = {name: keras.Input((1,), name=name) for name in "ab"}
    keras.Model(inputs, inputs["a"] - inputs["b"]).save(tmp_path / "m.keras")
    om.models.put(tmp_path / "m.keras", "m")
    np.testing.assert_allclose(
        np.ravel(om.runtime.model("m").predict("t").get()), data[0].a - data[0].b, atol=1e-5
    )
    with pytest.raises(ohmline.TaskFailedError, match=r"has no fit. It has predict."):
        om.runtime.model("m").fit("t", "t[label]").get()


def test_a_saved_model_folder(om, data, tmp_path, cli):
    direct = network()
    direct.export(tmp_path / "saved", verbose=False)
    cli("--bucket", om.bucket, "models", "put", tmp_path / "saved", "m")
    predicted = om.runtime.model("m").predict("t[^label]").get()
    np.testing.assert_allclose(predicted, direct.predict(data[0], verbose=0), atol=1e-5)


def test_a_saved_model_that_parses_examples_as_estimators_did(om):
    columns = {"price": tf.float32, "count": tf.int64, "item": tf.string}

    @tf.function(input_signature=[tf.TensorSpec([None], tf.string, name="inputs")])
    def serve(records):
        row = tf.io.parse_example(
            records, {name: tf.io.FixedLenFeature([], each) for name, each in columns.items()}
        )
        return {
            "total": row["price"] * tf.cast(row["count"], tf.float32),
            "item": tf.strings.upper(row["item"]),
        }

    om.models.put(tf.Module(), "m", signatures=serve)
    order = pd.DataFrame({"item": ["tea"], "count": [3], "price": [1.5]})
    assert om.runtime.model("m").predict(order).get() == [{"item": "TEA", "total": 4.5}]
    with pytest.raises(ohmline.TaskFailedError, match=r"Pass one of .'serving_default'."):
        om.runtime.model("m").predict(order, signature="classify").get()
