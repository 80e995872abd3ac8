"""A row of the benchmark's table."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Result(NamedTuple):
    work: str
    ours: str
    peer: str
    figure: str
    target: str
    met: bool
    accuracy: str = ""


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def ratio(work: str, ours: str, peer: str, value: float, target: float, accuracy: str) -> Result:
    return Result(work, ours, peer, f"{value:,.{2 if value < 10 else 0}f}×", f"{target:,g}×", value >= target, accuracy)
