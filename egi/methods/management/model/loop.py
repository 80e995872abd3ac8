"""The closed loop: survey the truth, set limits from those data alone, take the catch, and go round."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from egi.engine.jobs import generator
from egi.methods.management.model.evidence import Evidence
from egi.methods.management.model.procedures import Block, Procedure, cascade_shares
from egi.methods.management.model.scenario import Paths, Scenario, Surveyed, Truth

LONGEST_LAG = 20


class Design(NamedTuple):
    """All that is fixed about a trial but the rule."""

    truth: Truth
    scenario: Scenario
    seed: int
    need: np.ndarray  # by year of the horizon; infinite if none was given
    block: int
    survey_interval: int
    survey_lag: int
    survey_cv: float
    survey_bias: float

    @property
    def survey_years(self) -> np.ndarray:
        first = self.truth.first_survey(min(self.survey_interval, self.block), self.survey_lag)
        return np.arange(first, len(self.need), self.survey_interval)


class Outcome(NamedTuple):
    limits: np.ndarray  # [replicate, year]
    paths: Paths
    unfished: Paths  # with the same luck and no catch


def _luck(design: Design, replicates: range) -> np.ndarray:
    """Uniform numbers by [replicate, year + LONGEST_LAG, use]: the same whatever the rule, horizon or survey years."""
    shape = LONGEST_LAG + len(design.need), 4 + len(design.truth.managed)
    return np.maximum(
        [generator(design.seed, "closed loop", replicate).random(shape) for replicate in replicates], 1e-300
    )


def _evidence(design: Design, replicates: range, reported: np.ndarray, surveys: dict[int, Surveyed]) -> Evidence:
    records, year, count = design.truth.records, reported.shape[1], len(replicates)

    def after(past: np.ndarray, later: np.ndarray | list[np.ndarray]) -> np.ndarray:
        later = later if isinstance(later, np.ndarray) else np.reshape(later, (-1, count)).T
        return np.ascontiguousarray(np.hstack([np.broadcast_to(past, (count, len(past))), later]))

    return Evidence(
        year=design.truth.first_year + year,
        replicates=replicates,
        need=float(design.need[year]),
        catches=after(records.catches, reported),
        females=after(records.females, reported * design.truth.shares[1].sum()),
        survey_years=np.append(records.survey_years, design.truth.first_year + np.array([*surveys], np.int64)),
        estimates=after(records.estimates, [one.estimates.sum(axis=1) for one in surveys.values()]),
        cvs=after(records.cvs, [one.cv for one in surveys.values()]),
    )


def _cascaded(design: Design, count: int, surveys: dict[int, Surveyed]) -> np.ndarray:
    """The catch's shares by [replicate, 1, area], from each managed area's own surveys."""
    truth, (years, areas, estimates, cvs) = design.truth, design.truth.records.area_surveys.T
    managed, shares = np.arange(truth.managed.sum()), np.zeros((count, 1, len(truth.managed)))
    years = np.append(years, np.repeat(truth.first_year + np.array([*surveys]), len(managed)))
    estimates = np.hstack([np.tile(estimates, (count, 1)), *(one.estimates for one in surveys.values())])
    cvs = np.hstack([np.tile(cvs, (count, 1)), *(one.cvs for one in surveys.values())])
    shares[:, 0, truth.managed] = cascade_shares(
        years, np.append(areas, np.tile(managed, len(surveys))), estimates, cvs, len(managed)
    )
    return shares


def run_loop(
    design: Design,
    procedure: Procedure,
    cascades: bool,
    replicates: range,
    watch: Callable[[Evidence], None] | None = None,
) -> Outcome:
    """`watch` is shown the evidence just before the rule is."""
    truth, scenario, horizon, count = design.truth, design.scenario, len(design.need), len(replicates)
    luck, schedule = _luck(design, replicates), design.survey_years
    spared = np.where(luck[:, LONGEST_LAG:, 0] < scenario.catastrophe_chance, 1 - scenario.catastrophe_deaths, 1.0)
    limits, killed = np.zeros((count, horizon)), np.zeros((count, horizon, len(truth.managed)))
    surveys: dict[int, Surveyed] = {}
    for start in range(0, horizon, design.block):
        paths, years = (
            truth.project(replicates, killed[:, :start], spared),
            np.arange(start, min(start + design.block, horizon)),
        )
        for year in [year for year in schedule.tolist() if year + design.survey_lag <= start and year not in surveys]:
            found = truth.survey(
                replicates,
                paths,
                year,
                design.survey_cv,
                luck[:, LONGEST_LAG + year, 1:] if scenario.survey_noise else None,
            )
            surveys[year] = found._replace(estimates=design.survey_bias * found.estimates)
        evidence = _evidence(design, replicates, paths.taken * scenario.catch_reported, surveys)
        latest = np.where(schedule + design.survey_lag <= years[:, None], schedule, -np.inf).max(
            axis=1, initial=-np.inf
        )
        latest = np.maximum(latest, evidence.survey_years.max(initial=-(10**6)) - truth.first_year)
        if watch:
            watch(evidence)
        limits[:, years] = list(procedure.steps(evidence, Block(design.block, years - latest)).values())[-1]
        shares = _cascaded(design, count, surveys) if cascades else truth.shares.sum(axis=0)
        killed[:, years] = limits[:, years, None] * shares / scenario.catch_reported
    return Outcome(limits, truth.project(replicates, killed, spared), truth.project(replicates, 0 * killed, spared))
