"""Kill the driver at random moments, on a cluster of separate nodes, and compare the result with a serial run's.

    python experiments/kill_the_driver.py [kills]

The kills land anywhere: while it starts, between and inside writes, and while it summarises or reports.
"""

import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.cluster import Cluster, wait_until
from tests.support import assert_same, command, results, start

RUNS = {
    "sweep": ["-m", "trial=influx_K75000,closed_K150000,site_fidelity_K150000", "trial.outer=300"],
    "assessment": ["variant=appendix", "stock.published_results=null"],
}


def chunks(folder: Path) -> int:
    """Finished units. os.walk, unlike glob, does not mind folders that vanish under it."""
    return sum(name[0].isdigit() for path, _, names in os.walk(folder) if path.endswith("/done") for name in names)


def is_reporting(folder: Path) -> bool:
    return (folder / "figures").exists() or (folder / "comparison").exists()


def stores(folder: Path) -> list[Path]:
    return [store.parent for store in [*folder.glob("results.zarr"), *folder.glob("*/results.zarr")]]


def kill_once(folder: Path, driver: subprocess.Popen, early: bool, rng: random.Random) -> bool:
    """Whether the driver was still running when its moment came: before its first unit if `early`, else after."""
    before = chunks(folder)
    if not early:
        wait_until(lambda: chunks(folder) > before or driver.poll() is not None or is_reporting(folder))
    try:
        driver.wait(rng.uniform(0, 4 if early else 0.5))
    except subprocess.TimeoutExpired:
        driver.kill()
        driver.wait()
        return True
    assert driver.returncode == 0, driver.stdout.read()
    return False


def main() -> None:
    wanted, rng = int(sys.argv[1]) if len(sys.argv) > 1 else 24, random.Random(1)
    with Cluster() as cluster, tempfile.TemporaryDirectory() as scratch:
        cluster.add_worker()
        cluster.add_worker()
        where = {"prefix": cluster.prefix, "env": cluster.env}
        for name, settings in RUNS.items():
            folder, kills = Path(scratch, name), 0
            arguments = [*settings, *cluster.settings, f"out={folder}"]
            while kills < wanted and kill_once(folder, start(*arguments, **where), kills % 4 == 0, rng):
                kills += 1
                for one in stores(folder):
                    results(one).load()  # whatever the moment, the store must open
            command(*arguments, **where, check=True)
            command(*settings, "cluster=serial", f"out={folder}-serial", check=True)
            for one in stores(folder):
                assert_same(results(one), results(f"{folder}-serial" / one.relative_to(folder)))
            print(f"{name}: identical to a serial run after {kills} kills", flush=True)


if __name__ == "__main__":
    main()
