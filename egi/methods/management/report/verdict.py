"""Whether a rule conserves the stock well enough: by the IWC's test, or in a logistic scenario by Wade's."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from egi.methods.management.report import results, words
from egi.methods.management.report.stock import truth_of
from egi.notices import Notice, serious
from egi.report.run import Run

LEAST_FINAL_DEPLETION = 0.6
_LARGEST_RISK = 0.05
_WADES_TESTS = {(0.3, 100), (0.5, 20)}  # the depletion at the start, and the years
_WADES_THRESHOLD = 0.5
_CLEAR_ERRORS = 2
_FEWEST_REPLICATES = 60  # with fewer, a 5% point rests on the three lowest, and its own error is poorly known


class Verdict(NamedTuple):
    test: str  # its name, within a sentence
    meaning: str  # a sentence or two on what it asks
    margin: float  # by which the rule passes; negative if it fails
    error: float  # Monte Carlo error of the margin; NaN if there is a single replicate

    @property
    def passes(self) -> bool:
        return self.margin >= 0

    @property
    def is_clear(self) -> bool:
        return abs(self.margin) >= _CLEAR_ERRORS * self.error

    @property
    def word(self) -> str:
        return "passes" if self.passes else "fails"


def _sureness(verdict: Verdict) -> float:
    """The margin in Monte Carlo errors. Of two ways to pass, the surer decides and not the wider."""
    return verdict.margin / float(np.fmax(verdict.error, 1e-12))


def conservation_test(found: xr.Dataset) -> Verdict:
    """The 5% point of D1 is at least 0.6, or that of D10 is at least 1. `found` is of one part of one stock."""
    meaning = (
        "The test asks that 95% of futures end at or above 60% of the pristine level, or else that 95% end with no"
        " fewer whales than at the start. It is meant to be the IWC's, but has not been checked against an IWC text."
    )
    ways_to_pass = []
    for name, least in {"final_depletion": LEAST_FINAL_DEPLETION, "final_over_start": 1}.items():
        lower_point = results.quantile(found, name, _LARGEST_RISK)
        ways_to_pass.append(
            Verdict("the conservation test", meaning, lower_point.value - least, lower_point.error or 0)
        )
    return max(ways_to_pass, key=_sureness)


def _test_of_a_logistic_stock(run: Run) -> Verdict:
    """The risk of ending below the threshold is at most 5%."""
    found = results.overall(run)
    threshold = found.attrs["threshold"]
    years = results.horizon(found)
    start = run.config["scenario"]["initial_depletion"]
    test = "Wade's test"
    meaning = (
        f"The test asks that 95% of futures end above {100 * threshold:g}% of K after {words.counted(years, 'year')}."
    )
    if threshold != _WADES_THRESHOLD or (start, years) not in _WADES_TESTS:
        test = "the conservation test"
        meaning += " Wade's own tests have another start, threshold or horizon."
    risk = results.with_error(found, "p_below", None)
    return Verdict(test, meaning, _LARGEST_RISK - risk.value, risk.error or 0)


def verdict_on(run: Run) -> Verdict:
    """By the test that belongs to the run's scenario."""
    return _test_of_a_logistic_stock(run) if truth_of(run) == "logistic" else conservation_test(results.overall(run))


def doubts(verdict: Verdict) -> list[Notice]:
    """A warning, if more replicates could turn the verdict."""
    if verdict.is_clear:
        return []
    message = (
        f"The rule {verdict.word} {verdict.test} by a margin that is within Monte Carlo error, so more replicates"
        " could reverse the verdict. Raise analysis.replicates."
    )
    return [serious("uncertain_verdict", message, margin=verdict.margin, error=verdict.error)]


def too_few_futures(found: xr.Dataset) -> list[Notice]:
    """A warning, if the replicates cannot show what happens in the worst 5% of futures."""
    replicates = found.sizes["replicate"]
    if replicates >= _FEWEST_REPLICATES or results.is_deterministic(found):
        return []
    message = (
        f"analysis.replicates={replicates} is too few for a 5% point, or for its error, so the verdicts and risks are"
        " rough. Use 100 or more."
    )
    return [serious("too_few_replicates", message, replicates=replicates)]
