"""From a catch table to hunts and their observed data (Annex C, Appendix 1)."""

from typing import NamedTuple

import numpy as np

from egi.errors import InputError, suggest
from egi.methods.sexratio.model.biology import solve_biology
from egi.methods.sexratio.model.catch_table import Rows, belongs_to, modelled_years, names_in
from egi.methods.sexratio.model.model import DataSets, Hunt, SexRatioModel
from egi.methods.sexratio.model.selectivity import FORMS
from egi.methods.sexratio.model.stock import Fishery, ModelSettings, SexRatioStock
from egi.tables.counts import SEXES
from egi.tables.table import InputTable, name_key


class Population(NamedTuple):
    """One closed population: the whole stock, or one stratum of it under site fidelity."""

    stratum: str | None
    model: SexRatioModel
    observed: DataSets
    edge: float  # the smallest K that sustains the observed catches

    def feasible_among(self, values: list[float]) -> np.ndarray:
        """The values of K that sustain the catches, in rising order. If none does, one that only just would."""
        feasible = sorted(K for K in values if self.edge <= K)
        if not feasible:
            return np.array([np.ceil(self.edge * 1.001)])
        return np.array(feasible)

    def require_feasible(self, K: float, key: str) -> None:
        """Raise InputError, naming the setting `key`, unless K is between the edge and the largest K."""
        where = "" if self.stratum is None else f" in stratum '{self.stratum}'"
        if self.edge > K:
            raise InputError(
                f"{key}={K:g} is too small: the catches{where} need a K of at least {np.ceil(self.edge):,.0f}."
            )
        if self.model.hunt.largest_K < K:
            raise InputError(f"{key}={K:g} is above stock.largest_K, {self.model.hunt.largest_K:,.0f}.")


def _having(rows: Rows, column: str, name: str) -> Rows:
    return [row for row in rows if row[column] == name]


def _by_year(rows: Rows, years: np.ndarray) -> np.ndarray:
    """The catch by [males, females or unsexed; year]."""
    totals = np.zeros((len(SEXES), len(years)))
    for row in rows:
        totals[:, row["year"] - years[0]] += [row[sex] for sex in SEXES]
    return totals


def _removals(rows: Rows, all_rows: Rows, years: np.ndarray, fewest_sexed: float) -> np.ndarray:
    """The whales of `rows` by [sex, year].

    The unsexed take their fleet's female share in `all_rows`: that of the year, or of all years if too few were sexed.
    """
    removals = np.zeros((2, len(years)))
    for fleet in names_in(rows, "fleet"):
        males, females, unsexed = _by_year(_having(rows, "fleet", fleet), years)
        fleet_males, fleet_females, _ = _by_year(_having(all_rows, "fleet", fleet), years)
        fleet_sexed = fleet_males + fleet_females
        if unsexed.any() and not fleet_sexed.any():
            raise InputError(f"Fleet '{fleet}' has no sexed whale, so its catch cannot be split by sex. Enter a split.")
        overall_share = fleet_females.sum() / (fleet_sexed.sum() or 1)
        yearly_share = fleet_females / np.maximum(fleet_sexed, fewest_sexed)
        female_share = np.where(fleet_sexed >= fewest_sexed, yearly_share, overall_share)
        removals += [males + unsexed * (1 - female_share), females + unsexed * female_share]
    return removals


def _sort_into_fisheries(rows: Rows, fisheries: dict[str, Fishery], file: str) -> tuple[dict[str, Rows], Rows]:
    """The rows of each fishery that has any, and the rows that are in none."""
    members: dict[str, Rows] = {name: [] for name in fisheries}
    outside = []
    for row in rows:
        names = [name for name, fishery in fisheries.items() if belongs_to(fishery, row)]
        if len(names) > 1:
            raise InputError(f"{file}, row {row['row']}: belongs to fisheries {' and '.join(names)}.")
        if names:
            members[names[0]].append(row)
        else:
            outside.append(row)
    members = {name: own_rows for name, own_rows in members.items() if own_rows}
    if not members:
        raise InputError(f"No row of {file} belongs to any fishery of the stock file.")
    return members, outside


def _trend_years(stock: SexRatioStock, rows_with_a_role: Rows, years: np.ndarray) -> tuple[int, int]:
    """The stock file's, or else the years of the fisheries that have a role. A trend never outlasts the data."""
    if stock.trend_years:
        start, end = stock.trend_years
    else:
        trending = [row["year"] for row in rows_with_a_role] or list(years)
        start = min(trending)
        end = max(trending)
    return start, min(end, int(years[-1]))


def _population(
    stock: SexRatioStock, rows: Rows, years: np.ndarray, form: str, msyr: float, stratum: str | None
) -> Population:
    fisheries = stock.fisheries if stratum is None else stock.stratum_fisheries
    if not fisheries:
        fisheries = {fleet: Fishery(fleet=fleet) for fleet in names_in(rows, "fleet")}
    members, outside = _sort_into_fisheries(rows, fisheries, stock.files.catches)
    # Each of these is by [fishery, year].
    males, females, unsexed = np.stack([_by_year(own_rows, years) for own_rows in members.values()], axis=1)
    rows_with_a_role = [row for name in members if fisheries[name].role for row in members[name]]
    hunt = Hunt(
        years=years,
        fisheries=tuple(members),
        roles=tuple(fisheries[name].role for name in members),
        sexed=males + females,
        unsexed=unsexed,
        known=_removals(outside, rows, years, stock.fewest_sexed),
        trend_years=_trend_years(stock, rows_with_a_role, years),
        biology=solve_biology(stock.biology, msyr),
        largest_K=stock.largest_K,
        binomial=stock.variance == "binomial",
    )
    model = SexRatioModel(hunt, form)

    draws = hunt.draws
    observed_females = np.where(draws.is_sexed, females[draws.fishery, draws.year], np.nan)
    removals = _removals(rows, rows, years, stock.fewest_sexed)
    observed = DataSets(observed_females[None], removals[None])
    population = Population(stratum, model, observed, hunt.smallest_K(observed))
    population.require_feasible(stock.largest_K, "stock.largest_K")
    return population


def populations(
    stock: SexRatioStock, table: InputTable, settings: ModelSettings, msyr: float, years_dropped: int = 0
) -> list[Population]:
    """The whole stock as one population, or one for each stratum, without the table's last `years_dropped` years.

    Raises InputError if the model does not suit the fisheries, or the largest K cannot sustain the catches.
    """
    if settings.form not in FORMS:
        raise InputError(f"model.form: no selectivity form '{settings.form}'. {suggest(settings.form, FORMS)}")
    first, last = modelled_years(stock, table.rows)
    if years_dropped:  # counted from the table's last year, since those after it hold no data to drop
        last = max(row["year"] for row in table.rows) - years_dropped
    years = np.arange(first, last + 1)
    rows = [row for row in table.rows if row["year"] <= last]
    if not rows:
        raise InputError(f"analysis.peels: dropping {years_dropped} years leaves no catches.")
    if not settings.by_stratum:
        return [_population(stock, rows, years, settings.form, msyr, stratum=None)]
    strata = sorted(names_in(rows, "stratum"), key=name_key)
    return [_population(stock, _having(rows, "stratum", name), years, settings.form, msyr, name) for name in strata]
