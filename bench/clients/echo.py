"""A script for a worker, which takes so many seconds to give its number back."""

import time


def run(om: object, number: int, seconds: float) -> int:
    time.sleep(seconds)
    return number
