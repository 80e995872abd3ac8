"""One whole trial of the North Atlantic fin whale: 101 fits, seven variants, the thresholds and the report."""

import sys
import tempfile
from collections.abc import Iterator

from experiments.speed.commands import measured
from experiments.speed.results import Result
from tests.support import COMMAND, OUTSIDE, ROOT, results

TARGET_SECONDS = 120


def whole_trial() -> Iterator[Result]:
    tables = OUTSIDE / "north_atlantic_fin"
    if not tables.exists():
        print(
            "The trial of several stocks is skipped: EGI_PUBLISHED_TABLES has no north_atlantic_fin.", file=sys.stderr
        )
        return
    line = [*COMMAND, "--config-dir", str(ROOT / "experiments/north_atlantic"), "stock=na_fin"]
    line += [f"stock.folder={tables}", "analysis=implementation"]
    with tempfile.TemporaryDirectory() as folder:
        warming = "analysis.replicates=2", "analysis.starts=1", "cluster=serial"
        measured([*line, *warming, f"out={folder}/warming"])
        elapsed, _ = measured([*line, f"out={folder}/timed"])
        tree = results(f"{folder}/timed")
        found = tree["implementation"]
        acceptable = ", ".join(found.variant.values[found.verdict.values == "acceptable"])
        note = f"objective {tree['fit/objective'].item():.4f}; acceptable: {acceptable}"
    work = "Trial NF-B1-1: 101 fits, 7 variants, thresholds and report"
    yield Result(work, "", "", f"{elapsed:.0f} s", f"{TARGET_SECONDS} s", elapsed <= TARGET_SECONDS, note)
