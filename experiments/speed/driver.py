"""What the driver spends on each unit, and how large a cluster it can feed. No real work runs on that many cores.

Each of the 18 trials' costs is measured here. Then the real scheduler feeds Ray actors that sleep for as long as each
unit would take, and return rows of the real size. Last, it is simulated on 1,000 cores, with the driver's costs.
"""

import heapq
import itertools
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from egi.engine import schedule
from egi.engine.cluster import ClusterSettings
from egi.engine.jobs import Job, Values
from egi.engine.ledger import Ledger
from egi.engine.store import Store
from egi.engine.work import Work
from egi.engine.workers import Workers
from egi.methods.sexratio.analyses.trial import trial_job
from egi.plan import load_plans
from experiments.speed.results import Result
from experiments.speed.sleeper import SAMPLE_ROWS, Sleeper
from experiments.workloads import without_row_labels

ACTORS = 32
CORES = 1000


class DriverCosts(NamedTuple):
    """In seconds of the processor, over all the driver's threads."""

    call: float
    row: float


def _timed(job: Job, rows: range) -> tuple[float, Values]:
    started = time.perf_counter()
    values = job.task(rows)
    return time.perf_counter() - started, values


def sleeping_trials() -> list[Job]:
    jobs = []
    for plan in load_plans(["trial=glob(*)"], [], multirun=True):
        job = trial_job(plan.study, plan.settings)
        one_row = min(_timed(job, range(row, row + 1))[0] for row in range(3))
        many_rows, sample = _timed(job, range(SAMPLE_ROWS))
        each = (many_rows - one_row) / (SAMPLE_ROWS - 1)
        jobs.append(replace(job, task=Sleeper(max(one_row - each, 0), each, sample), axes=without_row_labels(job)))
    return jobs


def _seconds_of_work(jobs: list[Job]) -> float:
    return sum(job.task.each * job.rows for job in jobs)


def _run(jobs: list[Job], workers: Workers, folder: Path) -> tuple[float, int, float]:
    """Wall seconds, units, and the driver's processor seconds."""
    folder.mkdir()
    works = [Work(Store.create(folder / str(rank), {}), workers, rank) for rank in range(len(jobs))]
    started = time.perf_counter()
    cpu = time.process_time()
    works[0].together(*(partial(work.complete, job) for work, job in zip(works, jobs, strict=True)))
    units = sum(sum(work.log[0]["units_by_node"].values()) for work in works)
    return time.perf_counter() - started, units, time.process_time() - cpu


def _wait_for_every_actor(job: Job, workers: Workers, folder: Path) -> None:
    resting = replace(job, rows=ACTORS, rows_per_unit=1, task=job.task._replace(fixed=3.0, each=0.0))
    for turn in itertools.count():
        wall, _, _ = _run([resting], workers, folder / f"start{turn}")
        if wall < 4.5:
            return


def _costs(job: Job, workers: Workers, folder: Path) -> DriverCosts:
    """From many calls of one row each, and from a table and calls as large as those of a large cluster."""
    sleeper = job.task._replace(fixed=0.15, each=0.0)
    small = replace(job, rows=2000, rows_per_unit=1, task=sleeper)
    large = replace(job, rows=100_000, rows_per_unit=150, task=sleeper._replace(fixed=1.0))
    _, small_calls, small_cpu = _run([small], workers, folder / "small")
    _, large_calls, large_cpu = _run([large], workers, folder / "large")
    # In both runs every call has one unit, so the two totals give the cost of a call and of a row.
    counts = [[small_calls, small.rows], [large_calls, large.rows]]
    return DriverCosts(*np.linalg.solve(counts, [small_cpu, large_cpu]))


def simulated(jobs: list[Job], costs: DriverCosts, folder: Path) -> float:
    """Wall seconds on CORES cores, with a driver that does one thing at a time."""
    ledgers = [Ledger(Store.create(folder / f"simulated{rank}", {}), job) for rank, job in enumerate(jobs)]
    orders = [schedule.Order(ledger, rank) for rank, ledger in enumerate(ledgers)]
    now = 0.0
    running: list = []  # a heap, by the time at which each call ends
    calls = itertools.count()
    while True:
        while len(running) < CORES and (found := schedule.next_units(orders, CORES)):
            order, units = found
            now += costs.call / 2
            seconds = sum(order.ledger.job.task.seconds(unit.rows) for unit in units)
            heapq.heappush(running, (now + seconds, next(calls), order, units))
        if not running:
            return now
        end, _, order, units = heapq.heappop(running)
        now = max(now, end) + costs.call / 2
        for unit in units:
            order.timed(unit, order.ledger.job.task.seconds(unit.rows))
            now += costs.row * len(unit.rows)


def driver() -> Iterator[Result]:
    jobs = sleeping_trials()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with Workers(ClusterSettings(name="local", mode="local", workers=ACTORS)) as workers:
            _wait_for_every_actor(jobs[0], workers, folder)
            wall, _, _ = _run(jobs, workers, folder / "trials")
            costs = _costs(jobs[0], workers, folder)

        call = f"{1e3 * costs.call:.2f} ms"
        note = f"and {1e6 * costs.row:.0f} µs for each row of 1,000 deviances"
        yield Result("The driver's time for a call on Ray", call, "", call, "1 ms", costs.call <= 1e-3, note)

        busy = _seconds_of_work(jobs) / wall / ACTORS
        work = f"The 18 trials on {ACTORS} sleeping actors, share of time busy"
        yield Result(work, f"{wall:.1f} s", "", f"{busy:.0%}", "85%", busy >= 0.85)

        times_as_long = CORES * 60 / _seconds_of_work(jobs)
        longer = [replace(job, rows=round(job.rows * times_as_long)) for job in jobs]
        wall = simulated(longer, costs, folder)
        busy = _seconds_of_work(longer) / wall / CORES
        work = f"A minute of trials on {CORES:,} simulated cores, share of time busy"
        yield Result(work, f"{wall:.0f} s", "", f"{busy:.0%}", "80%", busy >= 0.8, "an estimate")
