"""Stores a quick model in two buckets, and beside it slow ones or a large version, as the argument says."""

import sys
import time
from typing import Any

import numpy as np
from sklearn.linear_model import LinearRegression

import ohmline as om


class Sleeping:
    def predict(self, x: Any) -> list[int]:
        time.sleep(0.5)
        return [0] * len(x)


class Computing:
    def predict(self, x: Any) -> list[int]:
        end = time.process_time() + 0.5
        while time.process_time() < end:
            pass
        return [0] * len(x)


class Large:
    def __init__(self) -> None:
        self.weights = np.random.default_rng(0).random(500 * 10**6 // 8)

    def predict(self, x: Any) -> list[int]:
        return [self.weights.nbytes // 10**6] * len(x)


quick = LinearRegression().fit([[0], [1]], [0, 1])
om.models.put(quick, "quick", tag="live")
om.Omega(bucket="neighbour").models.put(quick, "quick")
if sys.argv[1] == "large":
    om.models.put(Large(), "quick", kind="sklearn.joblib")
else:
    om.models.put(Sleeping(), "sleeping", kind="sklearn.joblib")
    om.models.put(Computing(), "computing", kind="sklearn.joblib")
print("{}")
