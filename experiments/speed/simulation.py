"""The cost of `egi.simulate` beside a bare loop and joblib, and its memory."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import numpy as np

import egi
from experiments.speed.results import Result
from tests.support import ROOT

REPLICATES = 50_000
_PEAK = """
import re, sys, egi
egi.simulate(lambda rng: {"x": rng.normal(size=10)}, int(sys.argv[1]), out=sys.argv[2], cluster="serial")
print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
"""


def work(rng, steps, data=None):
    total = sum(step * step for step in range(steps))
    return {"x": rng.normal() + total % 2 + (0 if data is None else data[rng.integers(len(data))])}


def _seconds(function):
    started = time.process_time()
    function()
    return time.process_time() - started


def steps_in_a_millisecond():
    rng = np.random.default_rng(1)
    return round(10_000 * 0.2 / _seconds(lambda: [work(rng, 10_000) for _ in range(200)]))


def seconds_of_each(replicates, **arguments):
    """The processor's time for a bare loop, egi and joblib, each on one core. egi's includes its report.

    Half of the bare loop comes before egi and half after, so that a drift in the machine's speed favours neither.
    """
    from joblib import Parallel, delayed

    def with_joblib():
        Parallel(1)(delayed(work)(np.random.default_rng(seed), **arguments) for seed in range(replicates))

    rng = np.random.default_rng(1)

    def half_of_the_bare_loop():
        return [work(rng, **arguments) for _ in range(replicates // 2)]

    bare = _seconds(half_of_the_bare_loop)
    with tempfile.TemporaryDirectory() as out:
        ours = _seconds(lambda: egi.simulate(work, replicates, out=out, cluster="serial", arguments=arguments))
    bare += _seconds(half_of_the_bare_loop)
    return bare, ours, _seconds(with_joblib)


def peak_bytes(replicates):
    """The most resident memory of a new process that simulates 80 bytes of results for each replicate.

    Linux's VmHWM starts afresh in a new program, where `ru_maxrss` would begin at the size of this process.
    """
    with tempfile.TemporaryDirectory() as out:
        line = [sys.executable, "-c", _PEAK, str(replicates), out]
        return int(subprocess.run(line, cwd=ROOT, capture_output=True, check=True).stdout)


def simulate() -> Iterator[Result]:
    steps = steps_in_a_millisecond()
    for name, more in (("", {}), (", with a 200 MB argument", {"data": np.ones(25_000_000)})):
        bare, ours, theirs = seconds_of_each(REPLICATES, steps=steps, **more)
        work = f"50,000 replicates of 1 ms{name}, over a bare loop"
        note = f"joblib, which stores nothing: {theirs / bare:.2f}×"
        yield Result(work, f"{ours:.1f} s", f"{bare:.1f} s", f"{ours / bare:.2f}×", "1.3×", ours <= 1.3 * bare, note)
    more_memory = peak_bytes(10 * REPLICATES) - peak_bytes(REPLICATES)
    more_results = 9 * REPLICATES * (80 + 8 + 1)  # with each replicate's label and `done`
    amounts = f"{more_memory / 1e6:.0f} MB", f"{more_results / 1e6:.0f} MB"
    figure = f"{more_memory / more_results:.2f}×"
    yield Result("More memory for 500,000, over their results", *amounts, figure, "1×", more_memory <= more_results)
