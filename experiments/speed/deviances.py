"""The sex-ratio method's deviances."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np

from egi.engine.jobs import generator
from experiments.speed.releases import NOW, checkout
from experiments.speed.results import Result, ratio, seconds
from experiments.workloads import DEVIANCES_AT_ONCE, TESTED_K, deviance_work
from tests.twins import brute_force

PEER_SETS = 200
RELEASE = "0.2.0"
_TURNS = 40
# For each line that it is sent, this prints the processor time of one batch of deviances.
_TIMER = """
import sys, time
from experiments.workloads import deviance_work
work = deviance_work(sys.argv[1])[0]
for _ in sys.stdin:
    work()
    started = time.process_time()
    work()
    print(time.process_time() - started, flush=True)
"""


def _timer(release: str, name: str) -> subprocess.Popen[str]:
    root = checkout(release)
    line = [sys.executable, "-c", _TIMER, name]
    environment = os.environ | {"PYTHONPATH": str(root)}
    return subprocess.Popen(line, cwd=root, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def _time_a_batch(timer: subprocess.Popen[str]) -> float:
    assert timer.stdin and timer.stdout
    print(file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def against_release(name: str) -> Result:
    """The two take short turns, so that a busy spell on the machine slows both."""
    with _timer(NOW, name) as now, _timer(RELEASE, name) as then:
        turns = [[_time_a_batch(now), _time_a_batch(then)] for _ in range(_TURNS)]
    ours, theirs = 1e6 * np.mean(turns, axis=0) / DEVIANCES_AT_ONCE
    work = f"{name.capitalize()} deviance"
    return ratio(work, f"{ours:.1f} µs", f"{RELEASE}: {theirs:.1f} µs", theirs / ours, 1.5, "the same data sets")


def deviance() -> Iterator[Result]:
    from experiments import arithmetic, peers

    for name, target, tolerance in (("influx", 2000, 0.001), ("closed", 600, 0.005)):
        work, (_, model, _, edge), theta = deviance_work(name)
        data, ours = work()
        peers.minuit_deviance(model, data, 0, TESTED_K, edge, theta)
        theirs, our_times, started = [], [], time.perf_counter()
        for i in range(PEER_SETS):  # in turns, so that a busy spell on the machine slows both
            theirs.append(peers.minuit_deviance(model, data, i, TESTED_K, edge, theta))
            our_times += [seconds(work) for _ in range(10 * (i % 20 == 0))]
        peer_time = (time.perf_counter() - started - sum(our_times)) / PEER_SETS
        our_time = np.mean(our_times) / DEVIANCES_AT_ONCE
        exact = [brute_force.deviance(model, data, i, TESTED_K, generator(1, "exact", i)) for i in range(PEER_SETS)]
        right = [int((np.abs(np.subtract(found[:PEER_SETS], exact)) <= tolerance).sum()) for found in (ours, theirs)]
        accuracy = f"within {tolerance} of brute force: {right[0]} and {right[1]} of {PEER_SETS}"
        yield ratio(
            f"{name.capitalize()} deviance",
            f"{1e6 * our_time:.1f} µs",
            f"iminuit {1e3 * peer_time:.1f} ms",
            peer_time / our_time,
            target,
            accuracy,
        )
        yield against_release(name)
        if name == "influx":
            rate, peak = arithmetic.operations_per_data_set() / our_time, arithmetic.peak_rate()
            yield Result(
                "Influx arithmetic",
                f"{rate / 1e9:.1f} Gflop/s",
                f"peak {peak / 1e9:.0f} Gflop/s",
                f"{rate / peak:.0%}",
                "",
                True,
            )
