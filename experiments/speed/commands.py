"""Whole commands, as a user waits for them, beside the same commands of the last release."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from experiments.speed.releases import NOW, python
from experiments.speed.results import Result, ratio, seconds
from tests.support import COMMAND, results

LAST = "0.2.0"
_SMALL_TRIAL = "trial.outer=2", "trial.inner=20", "cluster=serial"


def measured(line: list[str], env: dict[str, str] | None = None) -> tuple[float, float]:
    """Wall seconds, and the driver's peak bytes."""
    started = time.perf_counter()
    process = subprocess.Popen(line, env=os.environ | (env or {}), stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    memory = 0
    while process.poll() is None:
        with suppress(psutil.Error):
            memory = max(memory, psutil.Process(process.pid).memory_info().rss)
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.5)
    if process.returncode:
        raise RuntimeError(process.stdout.read())
    return time.perf_counter() - started, memory


def _timed(release: str, out: Path, *arguments: str) -> float:
    return seconds(partial(python, release, "run.py", *arguments, f"out={out}"))


def _in_turns(folder: Path, arguments: list[str], warming: list[str], turns: int, target: float) -> Result:
    """`warming` makes the command small, for a first run that compiles. The last results stay in `folder`."""
    times: dict[str, list[float]] = {NOW: [], LAST: []}
    for release in times:
        _timed(release, folder / f"{release}-warming", *arguments, *warming)
    for turn in reversed(range(turns)):
        for release in times:
            times[release].append(_timed(release, folder / f"{release}-{turn}", *arguments))
    ours, theirs = np.median(times[NOW]), np.median(times[LAST])
    work = f"`{' '.join(['python run.py', *arguments])}`"
    return ratio(work, f"{ours:.1f} s", f"{LAST}: {theirs:.1f} s", theirs / ours, target, "")


def _sizes(folder: Path) -> list[int]:
    return [path.stat().st_size for path in folder.rglob("*") if path.is_file()]


def commands() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name:
        yield _in_turns(Path(name, "fit"), ["analysis=fit"], [], 3, 1)
        yield _in_turns(Path(name, "trial"), ["trial=influx_K75000"], [*_SMALL_TRIAL], 3, 1.5)
        warming = ["analysis=mcmc", "analysis.draws=10", "analysis.chains=2", "cluster=serial"]
        yield _in_turns(Path(name, "assessment"), [], warming, 3, 1.5)
        ours, theirs = (_sizes(Path(name, "assessment", f"{release}-0")) for release in (NOW, LAST))
    yield ratio("Fewer files from it", f"{len(ours):,}", f"{LAST}: {len(theirs):,}", len(theirs) / len(ours), 2, "")
    amounts = f"{sum(ours) / 1e6:.1f} MB", f"{LAST}: {sum(theirs) / 1e6:.1f} MB"
    yield ratio("Fewer bytes from it", *amounts, sum(theirs) / sum(ours), 2, "")


def _rates(sweep: Path) -> dict[str, list[float]]:
    trees = [results(store.parent) for store in sweep.glob("*/results.zarr")]
    return {tree.attrs["trial"]: tree["trial/rejection_rate"].values.ravel().tolist() for tree in trees}


def all_trials() -> Iterator[Result]:
    """The longest part by far: the last release takes four minutes or more."""
    sweep = "-m", "trial=glob(*)"
    with tempfile.TemporaryDirectory() as name:
        for release in (NOW, LAST):
            _timed(release, Path(name, f"{release}-warming"), *sweep, *_SMALL_TRIAL)
        ours = _timed(NOW, Path(name, "early"), *sweep, "trial.stop_early=true")
        theirs = _timed(LAST, Path(name, "full"), *sweep)
        early, full = _rates(Path(name, "early")), _rates(Path(name, "full"))
    note = f"the same rejection rates in {sum(early[trial] == full[trial] for trial in full)} of {len(full)}"
    work = "The 18 trials with `trial.stop_early=true`"
    yield ratio(work, f"{ours:.0f} s", f"{LAST} in full: {theirs:.0f} s", theirs / ours, 4, note)


def compiling() -> Iterator[Result]:
    """Two small commands that between them use the assessment's and the sex-ratio method's kernels, run twice."""
    assessment = ["analysis=mcmc", "analysis.draws=10"]
    limits = ["-m", "stock=wg_minke", "analysis=limits", "analysis.replicates=2"]
    limits.append("model=influx,closed,closed_a,closed_b")
    times = {"cold": 0.0, "warm": 0.0}
    with tempfile.TemporaryDirectory() as folder:
        for turn in times:
            for number, arguments in enumerate((assessment, limits)):
                line = [*COMMAND, *arguments, "cluster=serial", f"out={folder}/{turn}{number}"]
                times[turn] += measured(line, env={"EGI_CACHE_DIR": folder})[0]
    extra = times["cold"] - times["warm"]
    yield Result("Compiling their kernels", "", "", f"{extra:.0f} s", "60 s", extra <= 60)
