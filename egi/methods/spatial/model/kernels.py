"""The two compiled runs of the multi-area model. Each row of `vectors` is laid out as `state.named` reads it."""

import numpy as np

from egi.compiled.cache import inline, kernel
from egi.compiled.lanes import WIDTH, Lanes, empty, flat_view, splat, zeros
from egi.methods.spatial.model.hunting import recruited
from egi.methods.spatial.model.likelihood import (
    Cpue,
    Marks,
    Surveys,
    add_cpue_nll,
    expect_recaptures,
    marks_nll,
    surveys_nll,
)
from egi.methods.spatial.model.population import advance, check_floor, copy_in, copy_out, one_plus, start
from egi.methods.spatial.model.state import State, Structure, named, new_state

COMPONENTS = ("one_plus", "recruited", "mature_female")
ONE_PLUS, RECRUITED, MATURE_FEMALE = range(3)


@inline
def record_year(structure: Structure, state: State, year: int, abundance: Lanes) -> None:
    """Fill `abundance[area, component]`."""
    for k in range(len(abundance)):
        abundance[k, ONE_PLUS] = one_plus(structure, state, year, k)
        abundance[k, RECRUITED], abundance[k, MATURE_FEMALE] = recruited(state, year, k), state.mature[year, k]


@kernel
def run_model(
    structure: Structure,
    marks: Marks,
    cpue: Cpue,
    surveys: Surveys,
    sources: int,
    current_year: int,
    watched: np.ndarray,
    vectors: np.ndarray,
    recorded_years: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """By set: -ln L of each source, current depletion and the `watched` margins, in one table.

    If any years are to be recorded, also their abundance and catch, and the expected recaptures.
    """
    years, _, areas = structure.catches.shape
    count, recorded = len(vectors), len(recorded_years)
    state, vector, residuals = new_state(structure), empty((vectors.shape[1],)), empty((len(cpue.year),))
    marked, expected = zeros((2, areas + 2)), empty(marks.recaptured.shape)
    summary, abundance, taken = empty((sources + 1 + len(watched),)), empty((recorded, areas, 3)), empty((recorded,))
    lanes = flat_view(summary), flat_view(abundance), flat_view(taken), flat_view(expected)
    results = (
        np.empty((count, len(summary))),
        np.empty((count, abundance.size)),
        np.empty((count, recorded)),
        np.empty((count, expected.size if recorded else 0)),
    )
    vector_by_lane = flat_view(vector)
    for first in range(0, count, WIDTH):
        copy_in(vectors, first, vector_by_lane)
        parameters = named(structure, vector)
        alpha, r = start(structure, state, parameters)
        for year in range(years):
            advance(structure, state, parameters, year, alpha, r)
        check_floor(structure, state)
        expect_recaptures(marks, structure, state, parameters, marked, expected)
        for source in range(sources):
            summary[source] = splat(0.0)
        summary[0], summary[sources - 1] = (
            marks_nll(marks, expected),
            surveys_nll(surveys, structure, state, parameters),
        )
        add_cpue_nll(cpue, state, residuals, summary)
        now = pristine = splat(0.0)
        for k in range(areas):
            now, pristine = now + recruited(state, current_year, k), pristine + parameters.K[k]
        summary[sources] = now / pristine
        for i in range(len(watched)):
            summary[sources + 1 + i] = state.margins[watched[i, 0], watched[i, 1], watched[i, 2]]
        for i, year in enumerate(recorded_years):
            record_year(structure, state, year, abundance[i])
            taken[i] = state.taken[year]
        for i in range(len(results)):
            copy_out(lanes[i], results[i], first)
    return results


@kernel
def abundance_in(structure: Structure, vectors: np.ndarray, years: np.ndarray) -> np.ndarray:
    """By set and area, the whales aged 1+ at the start of that area's entry of `years`."""
    state, vector, found = new_state(structure), empty((vectors.shape[1],)), empty((len(years),))
    vector_by_lane, found_by_lane, result = flat_view(vector), flat_view(found), np.empty((len(vectors), len(years)))
    last = 0
    for year in years:
        last = max(last, year)
    for first in range(0, len(vectors), WIDTH):
        copy_in(vectors, first, vector_by_lane)
        parameters = named(structure, vector)
        alpha, r = start(structure, state, parameters)
        for year in range(last):
            advance(structure, state, parameters, year, alpha, r)
        for k, year in enumerate(years):
            found[k] = one_plus(structure, state, year, k)
        copy_out(found_by_lane, result, first)
    return result
