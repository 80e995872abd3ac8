"""Whether two rules differ by more than Monte Carlo error."""

import itertools
from typing import NamedTuple

import numpy as np
import xarray as xr

from egi.methods.management.report import results, words
from egi.methods.management.report.results import STATISTICS
from egi.notices import Notice, serious
from egi.report.parts import Number, Table, number

_RESAMPLES = 200
_CLEAR_ERRORS = 2.58  # chance gives a difference of as many once in 100
_FEWEST_REPLICATES = 20  # with fewer, resampling says too little of the error
_MOST_PAIRS_NAMED = 4


class RuleRun(NamedTuple):
    """One run of a sweep."""

    rule: str
    scenario: str  # with whatever else differs, apart from the rule
    found: xr.Dataset  # as `results.overall` gives it


class Criterion(NamedTuple):
    """A quantile of a statistic, by which rules are compared."""

    name: str
    share: float

    @property
    def title(self) -> str:
        point = "median" if self.share == 0.5 else f"{self.share:.0%}"
        return f"{STATISTICS[self.name].title}, {point}"


class Difference(NamedTuple):
    """The first rule's value less the second's."""

    gap: float
    error: float | None  # None if it is exact
    is_clear: bool

    def cell(self, criterion: Criterion) -> Number:
        mark = "" if self.is_clear else " (no clear difference)"
        return number(self.gap, STATISTICS[criterion.name].decimals, self.error, mark, "within Monte Carlo error")


class RulePair(NamedTuple):
    """Two rules in one scenario."""

    first: RuleRun
    second: RuleRun
    differences: dict[Criterion, Difference]


MAIN_CRITERION = Criterion("final_depletion", 0.5)


def criteria_of_use(runs: list[RuleRun]) -> list[Criterion]:
    """The need counts only if every run has one."""
    criteria = [Criterion("total_catch", 0.5)]
    if all("need_satisfaction" in run.found for run in runs):
        criteria.append(Criterion("need_satisfaction", 0.5))
    return criteria


def criteria_of(runs: list[RuleRun]) -> list[Criterion]:
    """Those of conservation, and then those of use."""
    return [MAIN_CRITERION, Criterion("lowest_depletion", 0.05), *criteria_of_use(runs)]


def difference(first: np.ndarray, second: np.ndarray, share: float, is_exact: bool = False) -> Difference:
    """Between the quantiles of two rules' values, by [replicate].

    Replicate n has the same random numbers under both, so they are resampled as pairs and what they share cancels.
    """
    gap = float(np.quantile(first, share) - np.quantile(second, share))
    if is_exact:
        return Difference(gap, None, abs(gap) > 1e-9)
    rng = np.random.default_rng(0)
    paired = np.array([first, second])
    resampled_gaps = []
    for _ in range(_RESAMPLES):
        drawn = rng.integers(len(first), size=len(first))
        of_first, of_second = np.quantile(paired[:, drawn], share, axis=1)
        resampled_gaps.append(of_first - of_second)
    error = float(np.std(resampled_gaps))
    return Difference(gap, error, abs(gap) > _CLEAR_ERRORS * error + 1e-9 and len(first) >= _FEWEST_REPLICATES)


def _in_one_scenario(runs: list[RuleRun]) -> list[tuple[RuleRun, RuleRun]]:
    return [(first, second) for first, second in itertools.combinations(runs, 2) if first.scenario == second.scenario]


def pairs_of(runs: list[RuleRun]) -> list[RulePair]:
    """Every two rules that met the same scenario, with their difference by each criterion."""
    criteria = criteria_of(runs)
    pairs = []
    for first, second in _in_one_scenario(runs):
        is_exact = results.is_deterministic(first.found) and results.is_deterministic(second.found)
        differences = {
            one: difference(first.found[one.name].values, second.found[one.name].values, one.share, is_exact)
            for one in criteria
        }
        pairs.append(RulePair(first, second, differences))
    return pairs


def _of_one_pair(pair: RulePair) -> str:
    main = pair.differences[MAIN_CRITERION]
    if not main.is_clear:
        return (
            f"{pair.first.rule} and {pair.second.rule} cannot be told apart by the whales that they leave (median final"
            " depletion). Take them as alike, or raise analysis.replicates."
        )
    safer, other = (pair.first, pair.second) if main.gap > 0 else (pair.second, pair.first)
    return (
        f"{safer.rule} leaves more whales than {other.rule} (median final depletion), and the difference is not Monte"
        " Carlo error."
    )


def in_words(pairs: list[RulePair]) -> str:
    """Whether there are enough replicates to rank the rules by the main criterion."""
    if len(pairs) == 1:
        return _of_one_pair(pairs[0])
    unclear = [pair for pair in pairs if not pair.differences[MAIN_CRITERION].is_clear]
    ranking = (
        "The order of the rules by the whales that they leave (median final depletion) is clear of Monte Carlo error"
    )
    remedy = "Take those as alike, or raise analysis.replicates."
    if not unclear:
        return f"{ranking}."
    if len(unclear) == len(pairs):
        return (
            "No two rules can be told apart by the whales that they leave (median final depletion). Take them as"
            " alike, or raise analysis.replicates."
        )
    if len(unclear) > _MOST_PAIRS_NAMED:
        return f"{ranking}, except for {len(unclear)} pairs that the table of differences marks. {remedy}"
    has_several_scenarios = len({pair.first.scenario for pair in pairs}) > 1
    names = []
    for pair in unclear:
        where = f" in {pair.first.scenario}" if has_several_scenarios else ""
        names.append(f"{pair.first.rule} against {pair.second.rule}{where}")
    return f"{ranking}, except for {words.listed(names)}. {remedy}"


def as_table(pairs: list[RulePair]) -> Table:
    rows = []
    for pair in pairs:
        cells = [one.cell(criterion) for criterion, one in pair.differences.items()]
        rows.append([f"{pair.first.rule} - {pair.second.rule}", pair.first.scenario, *cells])
    caption = (
        f"The first rule's figure less the second's. A difference is clear if it is over {_CLEAR_ERRORS} times its"
        " Monte Carlo error, which happens by chance once in 100 times."
    )
    headings = ["Rules", "Scenario", *(criterion.title for criterion in pairs[0].differences)]
    return Table("differences", caption, headings, rows, in_terminal=True)


def unequal_deaths(runs: list[RuleRun]) -> list[Notice]:
    """A warning about the first two rules that meet different numbers of other deaths in one scenario."""
    for first, second in _in_one_scenario(runs):
        first_deaths = first.found.attrs.get("other_deaths", 0)
        second_deaths = second.found.attrs.get("other_deaths", 0)
        if first_deaths != second_deaths:
            message = (
                f"{first.rule} meets {first_deaths:g} other deaths a year and {second.rule} {second_deaths:g}, so they"
                " are not tested on the same truth and the comparison is unfair. Set scenario.other_deaths to give"
                " every rule the same."
            )
            rules = [first.rule, second.rule]
            return [serious("unequal_deaths", message, rules=rules, other_deaths=[first_deaths, second_deaths])]
    return []
