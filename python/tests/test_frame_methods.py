"""The methods that lazy frames share with pandas. Each case runs on both."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import ohmline
from ohmline.errors import InvalidArgumentError

FRAME = pd.DataFrame(
    {
        "n": [3, 1, 3, -2, 1, 3, 0],
        "x": [1.5, np.nan, 1.5, -2.7, 4.0, np.inf, np.nan],
        "s": ["b", "a", "b", None, "a", "c", None],
        "digits": ["1", "-2", " 3", "4", "5", "6", "7"],
        "maybe": pd.array([1, None, 1, 4, 5, None, None], "Int64"),
        "size": pd.Categorical(["m", "s", "m", None, "s", "s", "m"], ["s", "m", "l"]),
        "at": pd.to_datetime(
            ["2025-01-03", None, "2025-01-03", "2025-01-01", "2025-02-01", None, "2025-01-09"]
        ),
    },
    index=[10, 20, 30, 40, 50, 60, 70],
)
NUMBERS = ["n", "x"]
AGGREGATIONS = ["sum", "mean", "median", "min", "max", "std", "var", "count"]
CASES = [
    "f[NUMBERS].fillna(0)",
    "f[NUMBERS].fillna(0.5)",
    "f.fillna({'s': '?', 'maybe': 0, 'size': 'l', 'at': pd.Timestamp('2000-01-01')})",
    "f[NUMBERS].fillna(f[NUMBERS].median())",
    "f.x.fillna(f.n)",
    "f.dropna()",
    "f.dropna(subset=['x', 's'], how='all')",
    "f.dropna(thresh=6)",
    "f.x.dropna()",
    "f.astype({'n': 'int8', 'x': 'float32', 'digits': int, 'maybe': float, 's': 'category'})",
    "f[['n', 'x', 'maybe']].astype(str)",
    "f[NUMBERS].astype(bool)",
    "f.digits.astype('float64')",
    "f[f.x < 9].x.astype(int)",
    "f.n.astype('Float64')",
    "f['at'].astype('datetime64[s]')",
    "f.rename(columns={'n': 'x', 'x': 'n'})",
    "f.rename(columns=str.upper)",
    "f.x.rename('y')",
    "f.drop_duplicates()",
    "f.drop_duplicates('s', keep='last')",
    "f.drop_duplicates(['n', 'x'], keep=False)",
    "f.x.drop_duplicates()",
    "f.s.value_counts()",
    "f.n.value_counts(normalize=True, ascending=True)",
    "f.x.value_counts(dropna=False)",
    "f['size'].value_counts()",
    "f.value_counts(['n', 's'])",
    "f.nunique()",
    "f.s.nunique()",
    "f[NUMBERS].median()",
    "f.head(4).n.median()",
    "f.shift()",
    "f[NUMBERS].shift(-2, fill_value=0)",
    "f.x - f.x.shift(1)",
    "f[f.n > f.n.shift()]",
    "f[f.n > 0].n.shift()",
    "(lambda s: s[s > 0])(f.n.shift())",
    "f.n.shift().rolling(2).sum().shift(-1)",
    *[f"f[NUMBERS].rolling(3, min_periods=2).{name}()" for name in AGGREGATIONS],
    "f.x.rolling(2).mean()",
    "f.x.rolling(2, min_periods=0).sum()",
    "f.n.rolling(4, center=True).max()",
]


@pytest.fixture(scope="module")
def stored(stack):
    datasets = ohmline.Omega(bucket="frame-methods").datasets
    datasets.put(FRAME[:3], "t")
    datasets.put(FRAME[3:], "t")
    return datasets


@pytest.mark.parametrize("case", CASES)
def test_values_are_those_of_pandas(stored, case):
    expected, found = (eval(case, {**globals(), "f": frame}) for frame in (FRAME, stored.getl("t")))
    found = getattr(found, "value", found)
    if isinstance(expected, pd.DataFrame):
        assert_frame_equal(found, expected)
    elif isinstance(expected, pd.Series):
        assert_series_equal(found, expected)
    else:
        assert found == expected


def test_groups_have_a_median_and_a_count_of_distinct_values(stored):
    found = stored.getl("t").groupby("n").agg({"x": ["median", "nunique"]})
    assert (
        found.to_numpy().tolist()[2:]
        == FRAME.groupby("n").x.agg(["median", "nunique"]).to_numpy().tolist()[2:]
    )


def test_missing_values_are_filled_with_the_means(stored):
    frame = stored.getl("t", n__lt=3)[["x"]]
    assert frame.fillna(frame.mean()).value.x.tolist() == pytest.approx([0.65, -2.7, 4, 0.65])


def test_a_sample_is_the_same_for_a_seed(stored):
    frame = stored.getl("t")
    sample = frame.sample(4, random_state=1).value
    assert_frame_equal(sample, FRAME.loc[sample.index])
    assert sample.index.is_unique
    assert frame.n.sample(4, random_state=1).value.index.tolist() == sample.index.tolist()
    assert len({tuple(frame.sample(4, random_state=seed).value.index) for seed in range(4)}) == 4
    unseeded = frame.sample(frac=0.5)
    assert (len(unseeded), unseeded.value.index.tolist()) == (4, unseeded.value.index.tolist())


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("f.fillna(0)", "cannot be filled with 0"),
        ("f['size'].fillna('xl')", "other categories"),
        ("f.maybe.fillna(0.5)", "astype"),
        ("f.x.astype(int)", "cannot hold"),
        ("f.head(1).x.astype('Int64')", "cannot hold"),
        ("(f.n * 100).astype('int8')", "cannot hold"),
        ("f.s.astype(float)", "cannot hold"),
        ("f.n.astype(complex)", "cannot convert"),
        ("f.rename(columns={'m': 'k'})", 'no column "m"'),
        ("f.rename(columns={'n': 'x'})", "occurs twice"),
        ("f.sample(8)", "8 from 7 rows"),
        ("f.n.rolling('7D').sum()", "whole number"),
        ("f.rolling(2).sum()", "numbers"),
        ("f[f.n > 0][f.n.shift() > 0]", "before it changed"),
    ],
)
def test_what_would_be_wrong_is_refused(stored, case, message):
    with pytest.raises(InvalidArgumentError, match=message):
        _ = eval(case, {"f": stored.getl("t")}).value
