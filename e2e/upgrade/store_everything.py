"""Stores one of everything, with the released SDK on the released services."""

import sqlite3
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
from contents import ARRAY, DOCUMENTS, FILE, NOTEBOOK_CODE, SERIES, orders
from sklearn.linear_model import LinearRegression

import ohmline as om

folder = Path(sys.argv[1])

om.datasets.put(
    orders(0), "orders", tag="first", attributes={"owner": {"team": "finance"}, "$odd.key": 2**60}
)
om.datasets.put(orders(1), "orders")
om.datasets.put(orders(2), "replaced", tag="first")
om.datasets.put(orders(3), "replaced", append=False)
om.datasets.put(
    pd.DataFrame({"id": range(500), "square": [n * n for n in range(500)]}), "indexed", index=["id"]
)
for name, value in {"series": SERIES, "array": ARRAY, "file": FILE}.items():
    om.datasets.put(value[:1], name, tag="first")
    om.datasets.put(value, name, append=False)
om.datasets.put(DOCUMENTS[0], "documents", tag="first")
om.datasets.put(DOCUMENTS[1], "documents")
om.datasets.put("s3://lake/raw", "reference", tag="first")
om.datasets.put("s3://lake/clean", "reference")
om.datasets.put({"x": 1}, "renamed-from")
om.datasets.rename("renamed-from", "renamed")
om["other"].datasets.put({"bucket": "other"}, "documents")

with sqlite3.connect(folder / "shop.db") as shop:
    shop.executescript("create table sales (total integer); insert into sales values (5), (7);")
om.datasets.put(f"sqlite:///{folder}/shop.db", "query", sql="select total from sales where total > :least")
# Nothing listens there. An attempt to connect shows that its password could be decrypted.
om.datasets.put("postgresql://reader:secret@127.0.0.1:1/shop", "warehouse", sql="select 1")


@om.virtualobj
def greeting(name="nobody", **kwargs):
    return {"hello": name}


om.datasets.put(greeting, "greeting")

om.datasets.put(
    pd.DataFrame({"x": [1.0, 2.0, 3.0], "double": [2.0, 4.0, 6.0], "triple": [3.0, 6.0, 9.0]}), "train"
)
om.models.put(LinearRegression(), "line")
om.runtime.model("line").fit("train[x]", "train[double]").get()
om.models.tag("line", "production")
om.runtime.model("line").fit("train[x]", "train[triple]").get()

(folder / "add.py").write_text(
    "def run(om, n=0, previous=0, **kwargs):\n    print('adding', n)\n    return n + previous\n"
)
om.scripts.put(str(folder / "add.py"), "add", tag="first")
om.scripts.put(str(folder / "add.py"), "add")

om.jobs.put(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell("0")]), "report", tag="first")
om.jobs.put(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(NOTEBOOK_CODE)]), "report")
om.jobs.run("report")

experiment = om.runtime.experiment("tuning")
for rate in (0.1, 0.5):
    with experiment as run:
        run.log_param("rate", rate)
        for step in range(50):
            run.log_metric("loss", rate / (step + 1), step=step)
        run.log_artifact({"rate": rate}, "settings")
        run.log_artifact(orders(0), "sample")

om.datasets.put(pd.DataFrame({"total": np.arange(200.0)}), "watched")
om.runtime.experiment("watching").as_monitor("watched", store=om.datasets, schedule="yearly").snapshot()
