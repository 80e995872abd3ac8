"""egi, its peers and its earlier releases on the same work in one run, with accuracy beside speed.

    python experiments/benchmark.py [PART ...]

It needs `pip install -e ".[peers]"`, and the history of this checkout, from which it takes the releases. With no
argument it runs every one of PARTS. It exits with 1 if a target is missed.
"""

import platform
import re
import sys
from contextlib import suppress
from pathlib import Path

from egi.engine.jobs import single_threaded
from egi.version import processor
from experiments.speed import (
    assessment,
    commands,
    deviances,
    driver,
    hunt,
    implementation,
    limits,
    process_error,
    simulation,
    workers,
)

PARTS = {
    "deviance": deviances.deviance,
    "cla": limits.catch_limits,
    "replicate": limits.beside_last_release,
    "hunt": hunt.example_hunt,
    "posterior": assessment.posterior,
    "fit": assessment.single_fit,
    "model": assessment.beside_first_release,
    "process": process_error.posterior,
    "simulate": simulation.simulate,
    "workers": workers.two_workers,
    "driver": driver.driver,
    "commands": commands.commands,
    "trials": commands.all_trials,
    "implementation": implementation.whole_trial,
    "compiling": commands.compiling,
}


def processor_name() -> str:
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor()


def main() -> int:
    print(f"{processor_name()} ({processor()}), Python {platform.python_version()}\n")
    print("| Work | egi | Peer | Result | Target | Accuracy or note |\n|---|---|---|---|---|---|")
    missed = 0
    with single_threaded():
        for name in sys.argv[1:] or PARTS:
            for result in PARTS[name]():
                missed += not result.met
                target = result.target if result.met else f"{result.target}, missed"
                cells = [result.work, result.ours, result.peer, result.figure, target, result.accuracy]
                print(f"| {' | '.join(cells)} |", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
