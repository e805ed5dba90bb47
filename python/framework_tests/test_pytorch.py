import numpy as np
import torch


class Network(torch.nn.Module):
    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.layer = torch.nn.Linear(4, 2)

    def forward(self, x):
        return self.layer(x)


def test_a_module_is_trained_as_its_own_loop_would(om, data):
    direct = Network()
    assert om.models.put(direct, "m").kind == "pytorch.pth"
    model = om.runtime.model("m")
    model.fit(
        "t[^label]", "t[label]", loss="CrossEntropyLoss", optimizer="SGD", lr=0.1, epochs=3, batch_size=80
    ).get()
    x, y = torch.tensor(data[0].to_numpy(), dtype=torch.float32), torch.tensor(data[1].to_numpy())
    optimizer = torch.optim.SGD(direct.parameters(), lr=0.1)
    for _ in range(3):
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(direct(x), y).backward()
        optimizer.step()
    for chunksize in None, 30:
        np.testing.assert_allclose(
            model.predict("t", chunksize=chunksize).get(), direct(x).detach(), atol=1e-6
        )


def test_a_module_keeps_its_own_methods(om):
    class Classifier(Network):
        def predict(self, x):
            return self(x).argmax(1)

    om.models.put(Classifier(), "m")
    rows = [[1.0, 2, 3, 4], [-9, 2, -3, 0]]
    assert om.runtime.model("m").predict(rows).get() == Classifier().predict(torch.tensor(rows)).tolist()
