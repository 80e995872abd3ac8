"""Whole commands, as a user waits for them."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from experiments.speed.results import Result, ratio, seconds
from tests.support import COMMAND, ROOT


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
