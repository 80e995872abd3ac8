"""egi and its peers on the same work in one run, with accuracy beside speed. Needs `pip install -e ".[peers]"`.

    python experiments/benchmark.py [deviance] [cla] [posterior] [fit] [ray] [simulate]
                                    [commands] [release] [trials] [compiling]

`release` and `trials` need EGI_RELEASE to name a checkout of 0.1.0. With no argument it runs every part.
Exits with 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from egi.engine.cluster import ClusterSettings
from egi.engine.jobs import generator, single_threaded
from egi.engine.store import Store
from egi.engine.work import Work
from egi.engine.workers import Workers
from egi.inference.fitting import fit, neutral_start
from egi.inference.posterior import plain_target
from egi.inference.sampler import sample
from egi.inference.warmup import share_proposals, warm_up
from egi.methods.management.analyses import trial_design
from egi.methods.management.model.cla import Tuning, nominal_limits
from egi.methods.management.model.evidence import Evidence
from egi.methods.management.model.loop import run_loop
from egi.methods.sexratio.analyses.trial import trial_job
from egi.methods.spatial.analyses.chains import SEGMENT
from experiments.workloads import DEVIANCES_AT_ONCE, TESTED_K, deviance_work, without_row_labels
from tests.support import COMMAND, ROOT, fin_whales, plan
from tests.twins import brute_force

PEER_SETS = 200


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


def posterior() -> Iterator[Result]:
    from arviz_stats.base import array_stats

    from experiments import peers

    model, defaults = fin_whales(), plan("analysis=mcmc").settings
    target, draws = plain_target(model), {}

    def ours() -> None:
        chains, generators = [], [generator(1, "benchmark", chain) for chain in range(defaults.chains)]
        for tuning, rng in zip(share_proposals([warm_up(target, rng) for rng in generators]), generators, strict=True):
            segments = [sample(target, tuning, tuning.start, SEGMENT, rng).draws]
            while len(segments) * SEGMENT < defaults.draws:
                segments.append(sample(target, tuning, segments[-1][-1], SEGMENT, rng).draws)
            chains.append(target.natural(np.vstack(segments)))
        draws["ours"] = np.array(chains)

    centre = fit(model, neutral_start(model)).x[model.sampled]
    times = {
        "ours": seconds(ours, 3),
        "emcee": seconds(lambda: draws.update(emcee=peers.emcee_draws(model, centre, 30_000, generator(1, "emcee")))),
    }
    rates = {
        name: array_stats.ess(draws[name], chain_axis=0, draw_axis=1, method="bulk").min() / times[name]
        for name in times
    }
    gap = np.abs(np.median(draws["ours"], axis=(0, 1)) - np.median(draws["emcee"], axis=(0, 1))) / draws["ours"].std(
        axis=(0, 1)
    )
    accuracy = f"medians within {gap.max():.2f} posterior sd"
    yield ratio(
        "Posterior, effective draws a second",
        f"{rates['ours']:,.0f}",
        f"emcee {rates['emcee']:,.0f}",
        rates["ours"] / rates["emcee"],
        20,
        accuracy,
    )


def single_fit() -> Iterator[Result]:
    from experiments import peers

    model, found = fin_whales(), []
    first = neutral_start(model)
    ours, theirs = (
        seconds(lambda: fit(model, first), 31),
        seconds(lambda: found.append(peers.scipy_fit(model, first)), 3),
    )
    accuracy = f"-ln L {fit(model, first).value:.5f} and {found[0]:.5f}"
    yield ratio(
        "Fin whale fit, one start", f"{1e3 * ours:.1f} ms", f"scipy {theirs:.2f} s", theirs / ours, 200, accuracy
    )


def catch_limits() -> Iterator[Result]:
    """Whole replicates for egi; for the peer only their limits, from the same catches and surveys."""
    from experiments import scalar_cla

    chosen, seen, rows = plan("scenario=rmp_t1_d1", "procedure=cla"), [], range(240)
    design = trial_design.set_up(chosen.study, chosen.settings, None).design
    cla = chosen.study.procedure
    K = design.truth.pristine[0]

    def watched_rule(evidence: Evidence) -> np.ndarray:
        seen.append(evidence)
        return cla.nominal(evidence)

    found = run_loop(design, cla, range(8), watched_rule).limits[:, :: design.block, 0].T.ravel()
    tuning = Tuning(cla.percentile, cla.slope, cla.survey_correlation)
    histories = [(one.catches, one.surveys.years - one.first_year, *one.surveys[1:]) for one in seen]
    exact = np.ravel([nominal_limits(*history, tuning, finely=True) for history in histories])
    calls = [
        (catches[row], survey_at, estimates[row], cvs[row], cla.percentile, K)
        for catches, survey_at, estimates, cvs in histories
        for row in range(len(catches))
    ]
    errors = [
        np.abs(limits - exact).max() / K for limits in (found, np.array([scalar_cla.limit(*call) for call in calls]))
    ]
    times = [
        (
            seconds(lambda: run_loop(design, cla, rows)) / len(rows),
            seconds(lambda: [scalar_cla.limit(*call) for call in calls]) / 8,
        )
        for _ in range(3)
    ]
    ours, theirs = np.median(times, axis=0)
    accuracy = f"worst of {len(calls)} limits against a fine grid: {errors[0]:.1e} K and {errors[1]:.1e} K"
    yield ratio(
        "A CLA replicate of 100 years",
        f"{1e3 * ours:.2f} ms",
        f"scalar {1e3 * theirs:.0f} ms",
        theirs / ours,
        100,
        accuracy,
    )


def simulate() -> Iterator[Result]:
    from experiments import simulation_speed as speed

    steps = speed.steps_in_a_millisecond()
    for name, more in (("", {}), (", with a 200 MB argument", {"data": np.ones(25_000_000)})):
        bare, ours, theirs = speed.seconds_of_each(speed.REPLICATES, steps=steps, **more)
        work = f"50,000 replicates of 1 ms{name}, over a bare loop"
        note = f"joblib, which stores nothing: {theirs / bare:.2f}×"
        yield Result(work, f"{ours:.1f} s", f"{bare:.1f} s", f"{ours / bare:.2f}×", "1.3×", ours <= 1.3 * bare, note)
    more_memory = speed.peak_bytes(10 * speed.REPLICATES) - speed.peak_bytes(speed.REPLICATES)
    more_results = 9 * speed.REPLICATES * (80 + 8 + 1)  # with each replicate's label and `done`
    amounts = f"{more_memory / 1e6:.0f} MB", f"{more_results / 1e6:.0f} MB"
    figure = f"{more_memory / more_results:.2f}×"
    yield Result("More memory for 500,000, over their results", *amounts, figure, "1×", more_memory <= more_results)


def two_workers() -> Iterator[Result]:
    """The second of two jobs, by which time Ray has started and the workers have loaded the kernels."""
    times: dict[str, list[float]] = {"serial": [], "local": []}
    chosen, tables = plan("trial=influx_K75000", "trial.outer=2000"), set()
    job = trial_job(chosen.study, chosen.settings)
    for mode in [*times] * 2:
        with tempfile.TemporaryDirectory() as out, Workers(ClusterSettings(name=mode, mode=mode, workers=2)) as workers:
            work = Work(Store.create(Path(out, "store"), {}), workers)
            work.complete(replace(job, group="first", rows=200, axes=without_row_labels(job)))
            tables.add(work.complete(job)["percentile"].tobytes())
            times[mode].append(work.log[1]["seconds"])
    serial, ray = map(np.median, times.values())
    yield ratio(
        "Two Ray workers, 2,000 x 1,000",
        f"{ray:.1f} s",
        f"serial {serial:.1f} s",
        serial / ray,
        1.85,
        "same bits" if len(tables) == 1 else "RESULTS DIFFER",
    )


def measured(line: list[str], env: dict[str, str] | None = None) -> tuple[float, float, float]:
    """Wall seconds; and peak bytes of the driver, and of it and all its children together."""
    started, process = (
        time.perf_counter(),
        subprocess.Popen(line, env=os.environ | (env or {}), stdout=subprocess.PIPE, stderr=subprocess.STDOUT),
    )
    driver = everything = 0
    while True:
        try:
            process.wait(0.5)
            break
        except subprocess.TimeoutExpired:
            with suppress(psutil.Error):
                parent = psutil.Process(process.pid)
                driver = max(driver, parent.memory_info().rss)
                everything = max(
                    everything, sum(one.memory_full_info().pss for one in [parent, *parent.children(recursive=True)])
                )
    if process.returncode:
        raise RuntimeError(process.stdout.read())
    return time.perf_counter() - started, driver, everything


def commands() -> Iterator[Result]:
    closed_loop = ["scenario=rmp_t1_d1", "procedure=cla", "analysis.replicates=10000"]
    for arguments, target in ((["--help"], 1), (["trial=influx_K75000"], 30), ([], 60), (closed_loop, 60)):
        with tempfile.TemporaryDirectory() as out:
            wall, _, memory = measured([*COMMAND, *arguments, f"out={out}"])
        note = f"{memory / 1e9:.2f} GB in all" if memory else ""
        yield Result(
            f"`python run.py {' '.join(arguments)}`".replace(" `", "`"),
            "",
            "",
            f"{wall:.1f} s",
            f"{target} s",
            wall <= target,
            note,
        )


def against_release(arguments: list[str], target: float, turns: int) -> Result:
    times = []
    for root in [ROOT, Path(os.environ["EGI_RELEASE"])] * turns:
        with tempfile.TemporaryDirectory() as out:
            line = [sys.executable, "run.py", *arguments, f"out={out}"]
            times.append(seconds(partial(subprocess.run, line, cwd=root, capture_output=True, check=True)))
    ours, theirs = np.median(times[::2]), np.median(times[1::2])
    return ratio(
        f"`{' '.join(['python run.py', *arguments])}`",
        f"{ours:.1f} s",
        f"0.1.0: {theirs:.1f} s",
        theirs / ours,
        target,
        "",
    )


def release() -> Iterator[Result]:
    for arguments, turns in ((["analysis=fit"], 5), (["trial=influx_K75000"], 3), ([], 1)):
        yield against_release(arguments, 2, turns)


def trials() -> Iterator[Result]:
    yield against_release(["-m", "trial=glob(*)"], 2.5, 1)


def compiling() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        small = [
            ["analysis=mcmc", "analysis.draws=10"],
            [
                "-m",
                "stock=wg_minke",
                "analysis=limits",
                "analysis.replicates=2",
                "model=influx,closed,closed_a,closed_b",
            ],
        ]
        cold, warm = (
            sum(
                measured([*COMMAND, *one, "cluster=serial", f"out={folder}/{turn}{i}"], env={"EGI_CACHE_DIR": folder})[
                    0
                ]
                for i, one in enumerate(small)
            )
            for turn in "ab"
        )
    yield Result("Compiling every kernel", "", "", f"{cold - warm:.0f} s", "60 s", cold - warm <= 60)


PARTS = {"deviance": deviance, "cla": catch_limits, "posterior": posterior, "fit": single_fit, "ray": two_workers}
PARTS |= {part.__name__: part for part in (simulate, commands, release, trials, compiling)}


def main() -> int:
    print(
        f"{os.cpu_count()} cores\n\n| Work | egi | Peer | Result | Target | Accuracy or note"
        " |\n|---|---|---|---|---|---|"
    )
    missed = 0
    with single_threaded():
        for result in (result for name in sys.argv[1:] or PARTS for result in PARTS[name]()):
            missed += not result.met
            print(
                "|",
                " | ".join([*result[:4], result.target + ("" if result.met else " MISSED"), result.accuracy]),
                "|",
                flush=True,
            )
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
