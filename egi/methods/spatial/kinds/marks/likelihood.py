"""The compiled likelihood of marks: L1 of the fin whale paper's appendix."""

from typing import NamedTuple

import numpy as np

from egi.compiled.elementary import exp, log
from egi.compiled.lanes import Lanes, at_least, splat
from egi.compiled.short_loops import inline
from egi.methods.spatial.model.hunting import NONE_LEFT, error_factor, escaping, moved, recruited, shares_moving
from egi.methods.spatial.model.state import FEMALE, MALE, Parameters, State, Structure


class MarkArrays(NamedTuple):
    first_year: int
    origins: np.ndarray  # the areas where marks were placed
    placed: np.ndarray  # [year from first_year, origin]
    same_season: np.ndarray  # [year from first_year, origin]
    recaptured: np.ndarray  # [year from first_year, origin, sex, area]
    any_found: np.ndarray  # [year from first_year, area]: whether any mark was recaptured


@inline
def _place_marks(marks: MarkArrays, state: State, t: int, detection: Lanes, at_large: Lanes) -> None:
    """Add the year's new marks to `at_large[sex, origin, area + 1]`.

    Those recaptured in their own season are left out, and the rest are shared between the sexes as the recruits are.
    """
    year = marks.first_year + t
    for origin, home in enumerate(marks.origins):
        if marks.placed[t, origin] > 0:
            new_marks = marks.placed[t, origin] - marks.same_season[t, origin] / detection
            new_per_recruit = new_marks / at_least(recruited(state, year, home), NONE_LEFT)
            for sex in range(2):
                at_large[sex, origin, home + 1] += new_per_recruit * state.recruits[year, sex, home + 1]


@inline
def _recapture(
    marks: MarkArrays, structure: Structure, state: State, t: int, detection: Lanes, at_large: Lanes, expected: Lanes
) -> Lanes:
    """Fill `expected[t]` with ξ P F wherever whales were caught or marks found, and return its part of -ln L1."""
    year = marks.first_year + t
    nll = splat(0.0)
    for area in range(len(state.per_K)):
        is_hunted = structure.catches[year, MALE, area] + structure.catches[year, FEMALE, area] > 0
        if not is_hunted and not marks.any_found[t, area]:
            continue
        for sex in range(2):
            noticed = detection * state.fishing[year, sex, area]
            for origin in range(len(marks.origins)):
                recaptures = noticed * at_large[sex, origin, area + 1]
                expected[t, origin, sex, area] = recaptures
                mean = at_least(recaptures, 0.0)
                found = marks.recaptured[t, origin, sex, area]
                nll += mean
                if found > 0:
                    nll -= found * log(mean)
    return nll


@inline
def _carry_marks(state: State, year: int, survival: Lanes, this_year: Lanes, next_year: Lanes) -> None:
    """P' = (moved P) (1 - F) × `survival`. Both years are by [sex, origin, area + 1]."""
    for sex in range(2):
        for area in range(len(state.per_K)):
            shares = shares_moving(state, sex, area)
            uncaught = (1.0 - state.fishing[year, sex, area]) * survival
            for origin in range(this_year.shape[1]):
                next_year[sex, origin, area + 1] = moved(shares, this_year[sex, origin], area) * uncaught


@inline
def marks_nll(
    marks: MarkArrays, structure: Structure, state: State, parameters: Parameters, at_large: Lanes, expected: Lanes
) -> Lanes:
    """-ln L1 = Σ (expected - found × ln expected): Poisson, without the term ln(found!) that no parameter changes.

    `expected[year, origin, sex, area]` gets ξ P F, but is left as it was where there is no catch to make that more
    than zero. P are the marks at large at the start of the year, which are lost at the rate M + τ.
    `at_large[even or odd year, sex, origin, area + 1]` is room for them.
    """
    for sex in range(2):
        for origin in range(len(marks.origins)):
            for area in range(len(parameters.K)):
                at_large[0, sex, origin, area + 1] = splat(0.0)

    detection = parameters.mark_detection
    still_marked = state.survival_to[1] * exp(-parameters.mark_loss)
    nll = splat(0.0)
    for t in range(len(marks.placed)):
        year = marks.first_year + t
        this_year = at_large[t % 2]
        nll += _recapture(marks, structure, state, t, detection, this_year, expected)
        _place_marks(marks, state, t, detection, this_year)
        survival = still_marked * escaping(structure, parameters, year) * error_factor(parameters, year)
        _carry_marks(state, year, survival, this_year, at_large[(t + 1) % 2])
    return nll
