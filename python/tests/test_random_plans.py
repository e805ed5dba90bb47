import os
import random

import pandas as pd
import pytest
from random_plans import STEPS, group, random_frame, statistics

FRAMES = int(os.environ.get("RANDOM_FRAMES", "8"))
PLANS_PER_FRAME = 12


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "layout", [{}, {"index": ["n", "-x", ["word", "flag"], "when", "big"]}], ids=["segments", "rows"]
)
@pytest.mark.parametrize("seed", range(FRAMES))
def test_random_plans_agree_with_pandas(om, seed, layout):
    rng = random.Random(seed)
    whole, other = random_frame(rng, rng.choice([1, 25, 40])), random_frame(rng, 8)
    for part in (whole.iloc[:10], whole.iloc[10:]):
        om.datasets.put(part, "t", **layout)
    om.datasets.put(other, "other", **layout)
    for _ in range(PLANS_PER_FRAME):
        lazy, frame = om.datasets.getl("t"), whole
        for step in rng.choices(STEPS, k=rng.randint(1, 4)):
            lazy, frame = step(rng, lazy, frame, (om.datasets.getl("other"), other))
        assert len(lazy) == len(frame), lazy
        finish = rng.choice([None, None, group, statistics])
        found, expected = finish(rng, lazy, frame) if finish else (lazy.value, frame)
        pd.testing.assert_frame_equal(
            pd.DataFrame(found),
            expected,
            check_dtype=not finish and not expected.empty,
            check_index_type=False,
            check_exact=not finish,
            obj=f"{finish and finish.__name__} of {lazy}",
        )
