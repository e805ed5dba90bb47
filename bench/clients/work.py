"""The work that every system is given, and how it is timed. A client prints its samples as JSON."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

Samples = dict[str, list[float]]
Rows = list[list[float]]

PARALLEL_TASKS = 3000
CALLERS = 16
MAP_ITEMS = 10_000
METRICS = 10_000
NOTEBOOKS = 9
MILLION = 1_000_000
#: Between notebook runs, so that each finds the machine idle.
IDLE_SECONDS = 3


def wine_model() -> tuple[Any, Rows, list[int]]:
    """A logistic regression on 13 features, rows for it, and its own answer to each."""
    from sklearn.datasets import load_wine
    from sklearn.linear_model import LogisticRegression

    x, y = load_wine(return_X_y=True)
    model = LogisticRegression(solver="newton-cholesky").fit(x, y)
    return model, x.tolist(), model.predict(x).tolist()


def orders(part: int = 0) -> Any:
    """A million rows of eight mixed columns."""
    import numpy as np
    import pandas as pd

    random, ids = np.random.default_rng(part), np.arange(part * MILLION, (part + 1) * MILLION)
    columns = {
        "number": ids,
        "quantity": random.integers(0, 100, MILLION),
        "price": random.random(MILLION),
        "score": random.normal(size=MILLION),
        "paid": random.random(MILLION) < 0.5,
        "region": random.choice(["north", "south", "east", "west"], MILLION),
        "customer": np.char.add("customer-", random.integers(0, 50_000, MILLION).astype(str)),
        "ordered": pd.to_datetime(ids, unit="s"),
    }
    return pd.DataFrame(columns, index=ids)


def losses() -> Iterator[tuple[int, float]]:
    return ((step, 1 / (step + 1)) for step in range(METRICS))


def timed(
    work: Callable[[int], Any],
    is_right: Callable[[int, Any], object],
    rounds: int,
    warm_up: int = 0,
    pause: float = 0,
) -> list[float]:
    """The seconds of each round. Its answer is checked off the clock."""
    seconds = []
    for number in range(warm_up + rounds):
        time.sleep(pause)
        start = time.perf_counter()
        answer = work(number)
        seconds.append(time.perf_counter() - start)
        if not is_right(number, answer):
            raise AssertionError(f"Round {number} gave a wrong answer: {str(answer)[:500]}")
    return seconds[warm_up:]


def round_trips(predict: Callable[[list[float]], Any], rows: Rows, labels: list[int]) -> Samples:
    def is_right(number: int, answer: Any) -> bool:
        return list(answer) == [labels[number % len(rows)]]

    return {"task": timed(lambda number: predict(rows[number % len(rows)]), is_right, 500, warm_up=500)}


def many_callers(predict: Callable[[list[float]], Any], rows: Rows, labels: list[int]) -> Samples:
    """The tasks a second in each round, from callers who each wait for one answer before they ask again."""
    rounds, warm_up, seconds = 5, 2, 3

    def call_until(deadline: float, caller: int) -> int:
        answered = 0
        while time.perf_counter() < deadline:
            position = (caller + answered * CALLERS) % len(rows)
            answer = predict(rows[position])
            if list(answer) != [labels[position]]:
                raise AssertionError(f"Row {position} got a wrong answer: {str(answer)[:500]}")
            answered += 1
        return answered

    def rate(threads: ThreadPoolExecutor) -> float:
        start = time.perf_counter()
        answered = sum(threads.map(lambda caller: call_until(start + seconds, caller), range(CALLERS)))
        return answered / (time.perf_counter() - start)

    with ThreadPoolExecutor(CALLERS) as threads:
        return {"callers": [rate(threads) for _ in range(warm_up + rounds)][warm_up:]}


def squares(square_each: Callable[[range], list[int]]) -> list[float]:
    """A map of quick items."""
    expected = [item * item for item in range(MAP_ITEMS)]
    return timed(lambda _: square_each(range(MAP_ITEMS)), lambda _, got: got == expected, 5, warm_up=1)


def all_at_once(predict_each: Callable[[Rows], Any], rows: Rows, labels: list[int]) -> list[float]:
    positions = [number % len(rows) for number in range(PARALLEL_TASKS)]
    return timed(
        lambda _: predict_each([rows[position] for position in positions]),
        lambda _, answers: [list(each) for each in answers] == [[labels[at]] for at in positions],
        3,
        warm_up=1,
    )


def serve(**works: Callable[[], Samples]) -> None:
    """Does the work that the first argument names."""
    samples = works[sys.argv[1]]()
    print(f"\n{json.dumps(samples)}")
