"""How busy the 18 trials keep a large cluster. Neither figure is from real work on that many cores.

    python experiments/fill_the_cluster.py [actors]

Each trial's cost is measured here. Then the real scheduler feeds Ray actors that sleep for as long as each unit would
take, and return rows of the real size; and last it is simulated on 1,000 cores, with the driver's measured costs.
"""

import heapq
import itertools
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from egi.engine import schedule
from egi.engine.cluster import ClusterSettings
from egi.engine.jobs import Job, Values, single_threaded
from egi.engine.ledger import Ledger
from egi.engine.store import Store
from egi.engine.work import Work
from egi.engine.workers import Workers
from egi.methods.sexratio.analyses.trial import trial_job
from egi.plan import load_plans
from experiments.workloads import without_row_labels


class Sleeper(NamedTuple):
    """A task that costs `fixed` seconds for a unit, and `each` more for a row."""

    fixed: float
    each: float
    row: Values

    def seconds(self, rows: range) -> float:
        return self.fixed + self.each * len(rows)

    def __call__(self, rows: range) -> Values:
        time.sleep(self.seconds(rows))
        return {name: np.repeat(value, len(rows), axis=0) for name, value in self.row.items()}


def measured_jobs() -> list[Job]:
    from experiments.fill_the_cluster import Sleeper  # under a name that workers can import

    jobs = []
    for plan in load_plans(["trial=glob(*)"], [], multirun=True):
        job, times = trial_job(plan.study, plan.settings), []
        row = job.task(range(1))
        for rows in (range(1, 2), range(2, 3), range(3, 12)):
            started = time.perf_counter()
            job.task(rows)
            times.append(time.perf_counter() - started)
        each = (times[2] - min(times[:2])) / 8
        jobs.append(replace(job, task=Sleeper(max(min(times[:2]) - each, 0), each, row)))
    return jobs


def on_ray(jobs: list[Job], actors: int, folder: Path) -> tuple[float, int, float]:
    """Wall seconds, units, and the driver's processor seconds, once every actor has started."""
    with Workers(ClusterSettings(name="local", mode="local", workers=actors)) as workers:
        rest = jobs[0].task._replace(fixed=3.0, each=0.0)
        for turn in itertools.count():
            work = Work(Store.create(folder / f"start{turn}", {}), workers)
            work.complete(replace(jobs[0], rows=actors, rows_per_unit=1, task=rest, axes=without_row_labels(jobs[0])))
            if work.log[0]["seconds"] < 4.5:
                break
        works = [Work(Store.create(folder / str(rank), {}), workers, rank) for rank in range(len(jobs))]
        started, cpu = time.perf_counter(), time.process_time()
        works[0].together(*(partial(work.complete, job) for work, job in zip(works, jobs, strict=True)))
        units = sum(sum(work.log[0]["units_by_node"].values()) for work in works)
        return time.perf_counter() - started, units, time.process_time() - cpu


def simulated(jobs: list[Job], cores: int, driver_seconds: float, folder: Path) -> float:
    """Wall seconds. The driver does one thing at a time: half its cost is to send a unit, and half to store it."""
    orders = [schedule.Order(Ledger(Store.create(folder / f"s{cores}-{i}", {}), job), i) for i, job in enumerate(jobs)]
    now, idle, running, count = 0.0, cores, [], itertools.count()
    while True:
        while idle and (found := schedule.next_unit(orders, cores)):
            now, idle = now + driver_seconds / 2, idle - 1
            heapq.heappush(running, (now + found[0].ledger.job.task.seconds(found[1].rows), next(count), *found))
        if not running:
            return now
        end, _, order, unit = heapq.heappop(running)
        order.timed(unit, order.ledger.job.task.seconds(unit.rows))
        now, idle = max(now, end) + driver_seconds / 2, idle + 1


def main() -> None:
    actors = int(sys.argv[1]) if len(sys.argv) > 1 else 64
    with single_threaded():
        jobs = measured_jobs()
    work = sum(job.task.each * job.rows for job in jobs)
    with tempfile.TemporaryDirectory() as name:
        wall, units, cpu = on_ray(jobs, actors, Path(name))
        print(
            f"{work:.0f} s of work. {actors} sleeping actors: {wall:.1f} s, {work / wall / actors:.0%} busy;"
            f" {units} units"
        )
        print(f"The driver takes {1e3 * cpu / units:.1f} ms for each.")
        for cores in (actors, 200, 1000):
            wall = simulated(jobs, cores, cpu / units, Path(name))
            print(f"Simulated, {cores} cores: {wall:.2f} s, {work / wall / cores:.0%} busy")


if __name__ == "__main__":
    main()
