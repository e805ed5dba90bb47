"""Stores one model three times: without requirements, and twice with the package in the given folder."""

import json
import sys

from work import wine_model

import ohmline as om

model, rows, labels = wine_model()
om.models.put(model, "plain")
for name in ("first", "second"):
    om.models.put(model, name, requirements=[sys.argv[1]])
print(json.dumps({"row": rows[-1], "label": [labels[-1]]}))
