"""Counts of calves: lognormal about `calf_share` times the calves of both sexes in the year."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from egi.methods.spatial.kinds.counts import Counts
from egi.methods.spatial.kinds.kind import Trajectories
from egi.methods.spatial.model.families import Family


class Calves(Counts):
    name = "calves"
    in_words = "calf counts"
    point_name = "calf"
    noun = "calf count"
    counted = "calves"
    headings = ("calves", "count", "births")
    needs_ages = True
    parameters: ClassVar[Mapping[str, Family]] = {
        "calf_share": Family("share of the calves that is counted", "1", (0.01, 2), (1e-6, 100), 1.0, log_offset=0.0)
    }

    def median(self, trajectories: Trajectories) -> np.ndarray:
        calves = trajectories.whales("calves", self.year, self.areas)  # [set, count]
        share = trajectories.parameters["calf_share"]  # [set]
        return share[:, None] * calves
