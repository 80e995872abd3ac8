"""Jobs and runs in flight together, in units cut to fit the workers."""

import json
import math
import random
import threading
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import egi
from egi.engine import schedule
from egi.engine.jobs import Column, Job
from egi.engine.ledger import Ledger
from egi.engine.store import Store
from egi.engine.threads import Cancelled, OneAtATime
from tests.cluster import wait_until
from tests.support import assert_same, command, results, rows_done, start


def squares(rows):
    return {"x": np.square(rows)}


def order(store, name, rows, per_unit):
    job = Job(name, name, "row", rows, squares, {"x": Column("", "x")}, rows_per_unit=per_unit, rows_per_chunk=16)
    return schedule.Order(Ledger(store, job))


@given(st.integers(1, 300), st.integers(1, 40), st.integers(1, 500), st.randoms(use_true_random=True))
def test_the_store_is_the_same_however_units_are_cut_lost_or_ordered(tmp_path_factory, rows, per_unit, workers, rng):
    store = Store.create(tmp_path_factory.mktemp("cut") / "store", {})
    orders, flying = [order(store, "a", rows, per_unit), order(store, "b", 7, 3)], []
    while any(one.ledger.missing_rows for one in orders):
        while len(flying) < workers and (found := schedule.next_units(orders, workers)):
            flying += [(found[0], unit) for unit in found[1]]
        one, unit = flying.pop(rng.randrange(len(flying)))
        if rng.random() < 0.1:
            one.ledger.give_back(unit)
        else:
            one.timed(unit, rng.random())
            one.ledger.record(unit, squares(unit.rows))
    assert Store.open(store.path).read("a/x").tolist() == [row**2 for row in range(rows)] and not store.damaged()
    assert store.layouts["a/x"].chunk_count == math.ceil(rows / 16)


def test_a_task_may_give_one_value_for_all_its_rows(tmp_path):
    store = Store.create(tmp_path / "store", {})
    ledger = order(store, "a", 3, 3).ledger
    ledger.record(ledger.take(), {"x": 7})
    assert store.read("a/x").tolist() == [7, 7, 7]


@pytest.mark.parametrize(("workers", "rows"), [(2, [25]), (64, [8]), (150, [5]), (1000, [25]), (3000, [25] * 3)])
def test_units_fit_the_workers_and_spare_the_driver(tmp_path, workers, rows):
    only = order(Store.create(tmp_path / "store", {}), "a", 1000, 25)
    only.seconds, only.timed_rows = 1.0, 10
    assert schedule.demand([only]) == 182
    assert [len(unit.rows) for unit in schedule.next_units([only], workers)[1]] == rows
    assert only.ledger.ready_rows == 1000 - sum(rows)


def test_branches_run_one_at_a_time_and_end_when_stopped():
    threads = OneAtATime()
    running = set()
    both = threading.Barrier(2)
    most = []

    def branch(name):
        for _ in range(20):
            running.add(name)
            threading.Event().wait(0.001)
            most.append(len(running))
            running.remove(name)
            with threads.waiting():
                both.wait(10)

    for future in [threads.start(partial(branch, name)) for name in "ab"]:
        threads.wait_for(future)
    assert most == [1] * 40
    late = threads.start(lambda: None)
    threads.stop()
    assert isinstance(late.exception(5), Cancelled)


def test_a_sweep_in_flight_is_killed_and_still_equals_serial_runs(tmp_path):
    keys = "trial=influx_K75000,influx_K20000,site_fidelity_K150000", "trial.outer=400", "trial.inner=1000"
    arguments, rng = ("-m", *keys, f"out={tmp_path}/ray"), random.Random(2)

    def done():
        return sum(map(rows_done, tmp_path.glob("ray/*")))

    for _ in range(2):
        before, driver = done(), start(*arguments)
        wait_until(lambda: done() > before + rng.randrange(1, 30))  # noqa: B023
        driver.kill()
        driver.wait()
    assert len(list(tmp_path.glob("ray/*/results.zarr"))) == 3 and not (tmp_path / "ray/comparison").exists()
    assert "resuming with" in command(*arguments, check=True).stderr
    egi.sweep(*keys, cluster="serial", out=tmp_path / "serial")
    for store in tmp_path.glob("serial/*/results.zarr"):
        assert_same(results(store.parent), results(tmp_path / "ray" / store.parent.name))


def test_an_assessments_jobs_overlap(assessment_folder):
    jobs = json.loads((assessment_folder / "execution.json").read_text())
    spans = {job["job"]: (job["started"], job["started"] + job["seconds"]) for job in jobs}
    assert (
        spans["self_test"][0] < spans["work/chains"][0]
        and spans["variants/appendix/profile"][0] < spans["self_test"][1]
    )


def test_an_assessment_leaves_few_files(assessment_folder):
    """egi 0.2.0 left 3,165 files of 47 MB."""
    files = [path for path in assessment_folder.rglob("*") if path.is_file()]
    assert len(files) <= 3165 / 2 and sum(path.stat().st_size for path in files) <= 47e6 / 2
