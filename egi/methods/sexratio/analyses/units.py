"""How much of a job a worker is given at a time."""

import numpy as np

from egi.methods.sexratio.model.model import SexRatioModel

CAREFUL_SEARCH_COST = 100  # an outer data set's careful search takes roughly as long as this many fast ones
_SECONDS_WITH_ONE_MODE = 1e-5  # roughly, for one deviance
_SECONDS_WITH_SEVERAL_MODES = 1e-4
_FEWEST_UNITS = 40
_USUAL_UNITS = 1000


def rows_per_unit(model: SexRatioModel, rows: int, deviances_per_row: int) -> int:
    """A second or two of work. A small run still gets forty units; a huge one longer units, to spare the driver."""
    seconds = _SECONDS_WITH_SEVERAL_MODES if model.has_several_modes else _SECONDS_WITH_ONE_MODE
    rows_per_second = 1 / (seconds * deviances_per_row)
    wanted = np.clip(rows / _USUAL_UNITS, 1.5 * rows_per_second, 5 * rows_per_second)
    return max(int(min(wanted, rows // _FEWEST_UNITS)), 1)
