"""The example of a hunt of several species, as a user waits for it."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from experiments.speed.commands import measured
from experiments.speed.results import Result
from tests.support import COMMAND, results

_SPECIES = ("minke", "fin", "humpback", "bowhead")
_MOST_SECONDS = 30


def example_hunt() -> Iterator[Result]:
    """The whole command, from the start of the workers to the report. Its stocks are sampled beforehand."""
    with tempfile.TemporaryDirectory() as folder:
        line = [*COMMAND, "stock=example_hunt", "analysis=evaluate"]
        for name in _SPECIES:
            out = Path(folder, name)
            measured([*COMMAND, f"stock=example_hunt_{name}", "analysis=mcmc", "cluster=serial", f"out={out}"])
            line.append(f"stock.species.{name}.posterior={out}")
        measured([*line, "analysis.replicates=2", "cluster=serial", f"out={folder}/compiling"])
        wall, _ = measured([*line, "analysis.replicates=1000", f"out={folder}/hunt"])
        tree = results(Path(folder, "hunt"))
        flexible, fixed = (float(tree[f"{group}/need_satisfaction"].mean()) for group in ("evaluation", "alternative"))
    work = "1,000 replicates of `example_hunt`, with flexibility and without"
    note = f"need met: {flexible:.3f} and {fixed:.3f}"
    yield Result(work, f"{wall:.1f} s", "", f"{wall:.1f} s", f"{_MOST_SECONDS} s", wall <= _MOST_SECONDS, note)
