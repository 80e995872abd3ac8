"""Dividing an ocean: cascading a limit to Small Areas, and capping limits by that of a Medium Area."""

from collections.abc import Sequence

import numpy as np

from egi.methods.common.truth import Surveyed
from egi.methods.management.model import formulas
from egi.methods.management.model.design import AreaGroup, Design
from egi.methods.management.model.logbook import Logbook, SurveyLog


def _cascade(logs: Sequence[SurveyLog], year: int, replicates: int) -> np.ndarray:
    """By [replicate, log], shares in proportion to each one's weighted estimates. None gets any if all are zero."""
    if len(logs) == 1:
        return np.ones((replicates, 1))
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(formulas.cascade_shares([log.known_in(year) for log in logs]))


class Division:
    """The Small Areas of one group, each with its own series of estimates. The areas must be surveyed separately."""

    def __init__(self, design: Design, group: AreaGroup, replicates: range) -> None:
        self._group = group
        self._replicates = len(replicates)
        self._logbooks = [
            Logbook(design.records, small.areas, replicates, design.surveys.lag, design.survey_years(group))
            for small in group.small_areas
        ]

    def enter_survey(self, number: int, found: Surveyed, bias: float) -> None:
        """The results of the group's planned survey of that number."""
        for small, logbook in zip(self._group.small_areas, self._logbooks, strict=True):
            logbook.enter_survey(number, found.within(small.areas[self._group.areas]), bias)

    def shares_taken(self, year: int) -> np.ndarray:
        """By [replicate, area of the group], the share of that year's limit that is taken there.

        The limit is cascaded to the Small Areas. One that is fished in several areas is split among them likewise.
        """
        cascaded = _cascade([logbook.totals for logbook in self._logbooks], year, self._replicates)
        shares = np.zeros((self._replicates, len(self._group.areas)))
        for small, logbook, own_share in zip(self._group.small_areas, self._logbooks, cascaded.T, strict=True):
            fished = [logbook.by_area[place] for place in np.flatnonzero(small.fished[small.areas])]
            if fished:
                shares[:, small.fished] = own_share[:, None] * _cascade(fished, year, self._replicates)
        return shares.compress(self._group.areas, axis=1)


def share_under_cap(groups: Sequence[AreaGroup], limits: Sequence[np.ndarray]) -> np.ndarray:
    """By [replicate, year, area], min(1, the Medium Area's limit / the sum of the limits within it).

    `limits` has one array by [replicate, year] for each group. A share that goes untaken counts toward the sum.
    """
    allowed = np.ones((*limits[0].shape, len(groups[0].areas)))
    for medium, cap in zip(groups, limits, strict=True):
        if not medium.is_cap:
            continue
        total = np.zeros_like(cap)
        for group, limit in zip(groups, limits, strict=True):
            if not group.is_cap and (group.areas & medium.areas).any():
                total += limit
        allowed[..., medium.areas] = np.divide(cap, total, out=np.ones_like(cap), where=total > cap)[..., None]
    return allowed
