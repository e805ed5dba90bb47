"""What the console's tests look at, beside the demo's own objects."""

import math

import numpy as np
import pandas as pd

import ohmline as om

experiment = om.runtime.experiment("tuning")
for rate, floor in [(0.01, 0.42), (0.05, 0.21), (0.1, 0.12), (0.5, 0.33)]:
    with experiment as run:
        run.log_param("rate", rate)
        for step in range(60):
            loss = floor + math.exp(-step * math.sqrt(rate) / 3) + 0.01 * math.sin(step * 2)
            run.log_metric("loss", loss, step=step)
            run.log_metric("accuracy", 1 - loss / 2, step=step)
        for step in range(10):
            run.log_event("profile", "memory_load", 30 + step * rate * 10, step=step)

random = np.random.default_rng(0)


def put_orders(mean):
    regions = random.choice(["north", "south", "west"], 2000)
    days = pd.date_range("2026-01-01", periods=2000, freq="3h")
    orders = pd.DataFrame({"total": random.normal(mean, 12, 2000), "region": regions, "day": days})
    om.datasets.put(orders, "orders", append=False)


put_orders(60)
monitor = experiment.as_monitor("orders", store=om.datasets)
monitor.snapshot()
put_orders(78)
monitor.snapshot()
monitor.capture()
