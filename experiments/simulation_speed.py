"""The part of the benchmark for `egi.simulate`: its cost beside a bare loop and joblib, and its memory."""

import subprocess
import sys
import tempfile
import time

import numpy as np

import egi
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
