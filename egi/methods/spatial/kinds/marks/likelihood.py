"""The compiled likelihood of marks: L1 of the fin whale paper's appendix."""

from typing import NamedTuple

import numpy as np

from egi.compiled.cache import inline
from egi.compiled.elementary import exp, log
from egi.compiled.lanes import Lanes, at_least, splat
from egi.methods.spatial.model.hunting import NONE_LEFT, escaping, moved, recruited
from egi.methods.spatial.model.state import FEMALE, MALE, Parameters, State, Structure


class MarkArrays(NamedTuple):
    first_year: int
    origins: np.ndarray  # the areas where marks were placed
    placed: np.ndarray  # [year from first_year, origin]
    same_season: np.ndarray  # [year from first_year, origin]
    recaptured: np.ndarray  # [year from first_year, origin, sex, area]


@inline
def expect_recaptures(
    marks: MarkArrays, structure: Structure, state: State, parameters: Parameters, at_large: Lanes, expected: Lanes
) -> None:
    """Fill `expected[year, origin, sex, area]` with ξ P F, where P are the marks at large at the start of the year.

    The year's new marks, less those recaptured in their own season, are shared between the sexes as the recruits are.
    Then P' = (moved P) (1 - F) exp(-M - τ). `at_large[sex, area + 1]` is room for P.
    """
    areas = len(parameters.K)
    detection = parameters.mark_detection
    still_marked = state.survival_to[1] * exp(-parameters.mark_loss)
    for origin, home in enumerate(marks.origins):
        for area in range(areas):
            at_large[MALE, area + 1] = splat(0.0)
            at_large[FEMALE, area + 1] = splat(0.0)
        for t in range(len(marks.placed)):
            year = marks.first_year + t
            survival = still_marked * escaping(structure, parameters, year)
            new_per_recruit = splat(0.0)
            if marks.placed[t, origin] > 0:
                new_marks = marks.placed[t, origin] - marks.same_season[t, origin] / detection
                new_per_recruit = new_marks / at_least(recruited(state, year, home), NONE_LEFT)
            for sex in range(2):
                for area in range(areas):
                    expected[t, origin, sex, area] = (
                        detection * at_large[sex, area + 1] * state.fishing[year, sex, area]
                    )
                at_large[sex, home + 1] += new_per_recruit * state.recruits[year, sex, home + 1]
                # Movement reads each area's neighbours, so next year's marks wait in `surviving` until all are known.
                for area in range(areas):
                    uncaught = (1.0 - state.fishing[year, sex, area]) * survival
                    state.surviving[area] = moved(state.moving, sex, at_large, sex, area) * uncaught
                for area in range(areas):
                    at_large[sex, area + 1] = state.surviving[area]


@inline
def marks_nll(marks: MarkArrays, expected: Lanes) -> Lanes:
    """-ln L1 = Σ (expected - found × ln expected): Poisson, without the term ln(found!) that no parameter changes."""
    nll = splat(0.0)
    years, origins, _, areas = marks.recaptured.shape
    for t in range(years):
        for origin in range(origins):
            for sex in range(2):
                for area in range(areas):
                    mean = at_least(expected[t, origin, sex, area], 0.0)
                    found = marks.recaptured[t, origin, sex, area]
                    nll += mean
                    if found > 0:
                        nll -= found * log(mean)
    return nll
