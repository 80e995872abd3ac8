"""The compiled runs of the multi-area model. Each row of `vectors` is laid out as `state.named` reads it."""

import numpy as np

from egi.compiled.lanes import WIDTH, Lanes, empty, flat_view, splat, zeros
from egi.compiled.short_loops import inline, kernel
from egi.methods.spatial.kinds.indices.likelihood import IndexArrays, indices_nll
from egi.methods.spatial.kinds.marks.likelihood import MarkArrays, marks_nll
from egi.methods.spatial.kinds.surveys.likelihood import SurveyArrays, surveys_nll
from egi.methods.spatial.model.hunting import error_factor, recruited
from egi.methods.spatial.model.population import advance, check_floor, copy_in, copy_out, one_plus, start
from egi.methods.spatial.model.state import Parameters, State, Structure, named, new_state

COMPONENTS = ("one_plus", "recruited", "mature_female")
ONE_PLUS, RECRUITED, MATURE_FEMALE = range(3)
CALVES = 3  # recorded after the components, and only where they are asked for


@inline
def record_year(structure: Structure, state: State, year: int, abundance: Lanes) -> None:
    """Fill `abundance[area, component]` with the whales at the start of the year."""
    for area in range(len(abundance)):
        abundance[area, ONE_PLUS] = one_plus(structure, state, year, area)
        abundance[area, RECRUITED] = recruited(state, year, area)
        abundance[area, MATURE_FEMALE] = state.mature[year, area]


@inline
def _record_calves(structure: Structure, state: State, parameters: Parameters, year: int, abundance: Lanes) -> None:
    """Fill `abundance[area, CALVES]` with 2 B_t: the whales of both sexes aged 0."""
    # `births` holds B over the share that mortality events had spared when the calves were born.
    born = year if structure.recruitment_delay else max(year - 1, 0)
    spared = state.spared[born]
    if born < year:  # a process error acts on the new calves too
        spared *= error_factor(parameters, born)
    for area in range(len(abundance)):
        abundance[area, CALVES] = 2.0 * state.births[year, area] * spared


@inline
def _depletion(state: State, parameters: Parameters, year: int) -> Lanes:
    """The recruits of all areas, over their K."""
    whales = splat(0.0)
    pristine = splat(0.0)
    for area in range(len(parameters.K)):
        whales += recruited(state, year, area)
        pristine += parameters.K[area]
    return whales / pristine


@kernel
def run_model(
    structure: Structure,
    marks: MarkArrays,
    indices: IndexArrays,
    surveys: SurveyArrays,
    sources: int,
    current_year: int,
    watched: np.ndarray,
    vectors: np.ndarray,
    recorded_years: np.ndarray,
    with_calves: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Run the model for each row of `vectors`. It returns four tables with a row for each.

    1. -ln L of each of the `sources`, then the depletion in `current_year`, and then the `watched` margins, which are
       rows of (kind, sex, area).
    2. Abundance by [recorded year, area, component], flattened.
    3. The whales killed in each recorded year.
    4. The expected recaptures, flattened, if any year is recorded.
    """
    years, _, areas = structure.catches.shape
    count = len(vectors)
    recorded = len(recorded_years)

    # Room for WIDTH parameter sets at once.
    state = new_state(structure)
    vector = empty((vectors.shape[1],))
    residuals = empty((len(indices.year),))
    marks_at_large = zeros((2, 2, len(marks.origins), areas + 2))
    recaptures = zeros(marks.recaptured.shape) if recorded else empty(marks.recaptured.shape)
    summary = empty((sources + 1 + len(watched),))
    nll_of_indices = summary[1 : sources - 1]
    abundance = empty((recorded, areas, CALVES + 1 if with_calves else CALVES))
    taken = empty((recorded,))

    vector_by_lane = flat_view(vector)
    results_by_lane = flat_view(summary), flat_view(abundance), flat_view(taken), flat_view(recaptures)
    results = (
        np.empty((count, len(summary))),
        np.empty((count, abundance.size)),
        np.empty((count, recorded)),
        np.empty((count, recaptures.size if recorded else 0)),
    )
    for first in range(0, count, WIDTH):
        copy_in(vectors, first, vector_by_lane)
        parameters = named(structure, vector)
        alpha, r = start(structure, state, parameters)
        for year in range(years):
            advance(structure, state, parameters, year, alpha, r)
        check_floor(structure, state)

        summary[0] = marks_nll(marks, structure, state, parameters, marks_at_large, recaptures)
        indices_nll(indices, state, residuals, nll_of_indices)
        summary[sources - 1] = surveys_nll(surveys, structure, state, parameters)

        summary[sources] = _depletion(state, parameters, current_year)
        for i in range(len(watched)):
            summary[sources + 1 + i] = state.margins[watched[i, 0], watched[i, 1], watched[i, 2]]
        for i, year in enumerate(recorded_years):
            record_year(structure, state, year, abundance[i])
            if with_calves:
                _record_calves(structure, state, parameters, year, abundance[i])
            taken[i] = state.taken[year]
        for i in range(len(results)):
            copy_out(results_by_lane[i], results[i], first)
    return results


@kernel
def abundance_in(structure: Structure, vectors: np.ndarray, years: np.ndarray) -> np.ndarray:
    """By [set, record, area], the whales aged 1+ at the start of `years[record, area]`."""
    records, areas = years.shape
    state = new_state(structure)
    vector = empty((vectors.shape[1],))
    abundance = empty((records, areas))
    vector_by_lane = flat_view(vector)
    abundance_by_lane = flat_view(abundance)
    result = np.empty((len(vectors), records * areas))
    last_year = 0
    for record in range(records):
        for area in range(areas):
            last_year = max(last_year, years[record, area])

    for first in range(0, len(vectors), WIDTH):
        copy_in(vectors, first, vector_by_lane)
        parameters = named(structure, vector)
        alpha, r = start(structure, state, parameters)
        for year in range(last_year):
            advance(structure, state, parameters, year, alpha, r)
        for record in range(records):
            for area in range(areas):
                abundance[record, area] = one_plus(structure, state, years[record, area], area)
        copy_out(abundance_by_lane, result, first)
    return result.reshape(len(vectors), records, areas)


@kernel
def fill_vectors(sets: np.ndarray, owners: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """By [set, slot], the value of the parameter `owners[slot]`; or `usual[slot]`, where the owner is negative."""
    vectors = np.empty((len(sets), len(usual)))
    for row in range(len(sets)):
        for slot, owner in enumerate(owners):
            vectors[row, slot] = usual[slot] if owner < 0 else sets[row, owner]
    return vectors
