"""A stand-in for a trial's task. It is in a file of its own, so that the many actors that load it load little else."""

import time
from typing import NamedTuple

import numpy as np

from egi.engine.jobs import Values

SAMPLE_ROWS = 25


class Sleeper(NamedTuple):
    """A task that costs `fixed` seconds for a unit, and `each` more for a row. It returns rows from a real sample."""

    fixed: float
    each: float
    sample: Values

    def seconds(self, rows: range) -> float:
        return self.fixed + self.each * len(rows)

    def __call__(self, rows: range) -> Values:
        time.sleep(self.seconds(rows))
        # Each row is scaled a little, so that repeated rows do not compress better than real ones would.
        values = {name: column[np.array(rows) % SAMPLE_ROWS] for name, column in self.sample.items()}
        values["inner_deviance"] = (values["inner_deviance"].T * (1 + np.array(rows) / 7919)).T
        return {name: np.ascontiguousarray(column) for name, column in values.items()}
