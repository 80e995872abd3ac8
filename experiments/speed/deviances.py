"""The sex-ratio method's deviances."""

import time
from collections.abc import Iterator

import numpy as np

from egi.engine.jobs import generator
from experiments.speed.results import Result, ratio, seconds
from experiments.workloads import DEVIANCES_AT_ONCE, TESTED_K, deviance_work
from tests.twins import brute_force

PEER_SETS = 200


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
