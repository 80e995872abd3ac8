"""From a catch table to hunts and their observed data (Annex C, Appendix 1)."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from egi.errors import InputError, suggest
from egi.methods.sexratio.model.biology import solve_biology
from egi.methods.sexratio.model.model import DataSets, Hunt, SexRatioModel
from egi.methods.sexratio.model.selectivity import FORMS
from egi.methods.sexratio.model.stock import Fishery, ModelSettings, SexRatioStock
from egi.tables.counts import BY_SEX, SEXES, add_rows, settle_counts
from egi.tables.reader import read_table
from egi.tables.table import TOTAL, YEAR, InputColumn, InputTable, name_key

MOST_YEARS = 1000
_COLUMNS = (
    YEAR,
    InputColumn("fleet", "name", default="all"),
    InputColumn("stratum", "name", ("area",), default="all"),
    *BY_SEX,
)
Rows = list[dict[str, Any]]


class Population(NamedTuple):
    """One closed population: the whole stock, or one stratum of it under site fidelity."""

    stratum: str | None
    model: SexRatioModel
    observed: DataSets
    edge: float  # the smallest K that sustains the observed catches

    def feasible_among(self, values: list[float]) -> np.ndarray:
        """The values of K that sustain the catches, in rising order. If none does, one that only just would."""
        return np.array(sorted(K for K in values if self.edge <= K) or [np.ceil(self.edge * 1.001)])

    def require_feasible(self, K: float, key: str) -> None:
        where = "" if self.stratum is None else f" in stratum '{self.stratum}'"
        if self.edge > K:
            raise InputError(
                f"{key}={K:g} is too small: the catches{where} need a K of at least {np.ceil(self.edge):,.0f}."
            )
        if self.model.hunt.largest_K < K:
            raise InputError(f"{key}={K:g} is above stock.largest_K, {self.model.hunt.largest_K:,.0f}.")


def read_tables(stock: SexRatioStock) -> dict[str, InputTable]:
    table = read_table("catches", Path(stock.files.catches), _COLUMNS, stock.reading)
    settle_counts(table, stock.reading)
    fisheries = [*stock.fisheries.values(), *stock.stratum_fisheries.values()]
    for column in ("fleet", "stratum"):
        table.unify_spelling(column, [name for fishery in fisheries if (name := getattr(fishery, column))])
        for row in table.rows:
            if TOTAL.fullmatch(name_key(row[column])):
                table.complain(row, column, "a subtotal would count these whales twice; remove the row")
    add_rows(table, stock.reading, "year", "fleet", "stratum")
    if table.rows:
        first, last = _span(stock, table.rows)
        table.check_years(first, last)
        if last - first >= MOST_YEARS:
            table.problems.append(
                f"{table.path}: the years {first} to {last} span more than the limit of {MOST_YEARS}."
            )
    elif not table.problems:
        table.problems.append(f"{table.path}: the table has no rows.")
    if not table.problems:
        _check_names(table, stock)
    if table.problems:
        raise InputError(*table.problems)
    return {"catches": table}


def _check_names(table: InputTable, stock: SexRatioStock) -> None:
    """A misspelt name would silently move catches out of the likelihood."""
    for name, fishery in stock.fisheries.items():
        for column in ("fleet", "stratum"):
            wanted, found = getattr(fishery, column), sorted({row[column] for row in table.rows})
            if wanted is not None and name_key(wanted) not in map(name_key, found):
                table.problems.append(
                    f"stock.fisheries.{name}.{column}: {table.path} has no {column} '{wanted}'."
                    f" {suggest(wanted, found)}"
                )
    fisheries = [*stock.fisheries.values(), *stock.stratum_fisheries.values()]
    outside = [row for row in table.rows if not any(_matches(fishery, row) for fishery in fisheries)]
    for fleet, stratum in sorted({(row["fleet"], row["stratum"]) for row in outside if stock.fisheries}):
        years = [row["year"] for row in outside if (row["fleet"], row["stratum"]) == (fleet, stratum)]
        table.notes.append(
            f"{len(years)} rows of {table.path.name} (fleet {fleet}, stratum {stratum}, {years[0]} to {years[-1]}) "
            "are in no fishery: they count as known removals only."
        )


def _span(stock: SexRatioStock, rows: Rows) -> tuple[int, int]:
    years = [row["year"] for row in rows]
    return stock.first_year or min(years), stock.last_year or max(years)


def _matches(fishery: Fishery, row: dict[str, Any]) -> bool:
    names = ((fishery.fleet, row["fleet"]), (fishery.stratum, row["stratum"]))
    in_period = fishery.years is None or fishery.years[0] <= row["year"] <= fishery.years[1]
    return in_period and all(wanted is None or name_key(wanted) == name_key(found) for wanted, found in names)


def _by_year(rows: Rows, years: np.ndarray) -> np.ndarray:
    totals = np.zeros((len(SEXES), len(years)))
    for row in rows:
        totals[:, row["year"] - years[0]] += [row[sex] for sex in SEXES]
    return totals


def _removals(rows: Rows, among: Rows, years: np.ndarray, fewest_sexed: float) -> np.ndarray:
    """Removals of `rows` by sex. The unsexed take their fleet's sex ratio `among` all rows: the year's, or overall."""
    removals = np.zeros((2, len(years)))
    for fleet in sorted({row["fleet"] for row in rows}):
        males, females, _ = _by_year([row for row in among if row["fleet"] == fleet], years)
        sexed = males + females
        counts = _by_year([row for row in rows if row["fleet"] == fleet], years)
        if counts[2].any() and not sexed.any():
            raise InputError(f"Fleet '{fleet}' has no sexed whale, so its catch cannot be split by sex. Enter a split.")
        overall = females.sum() / (sexed.sum() or 1)
        share = np.where(sexed >= fewest_sexed, females / np.maximum(sexed, fewest_sexed), overall)
        removals += counts[:2] + counts[2] * np.stack([1 - share, share])
    return removals


def populations(
    stock: SexRatioStock, table: InputTable, settings: ModelSettings, msyr: float, years_dropped: int = 0
) -> list[Population]:
    if settings.form not in FORMS:
        raise InputError(f"model.form: no selectivity form '{settings.form}'. {suggest(settings.form, FORMS)}")
    first, last = _span(stock, table.rows)
    if years_dropped:  # counted from the table's last year, since those after it hold no data to drop
        last = max(row["year"] for row in table.rows) - years_dropped
    years = np.arange(first, last + 1)
    rows = [row for row in table.rows if row["year"] <= last]
    if not rows:
        raise InputError(f"analysis.peels: dropping {years_dropped} years leaves no catches.")
    if not settings.by_stratum:
        return [_population(stock, rows, years, stock.fisheries, settings.form, msyr, None)]
    return [
        _population(
            stock, [r for r in rows if r["stratum"] == name], years, stock.stratum_fisheries, settings.form, msyr, name
        )
        for name in sorted({row["stratum"] for row in rows}, key=name_key)
    ]


def _population(
    stock: SexRatioStock,
    rows: Rows,
    years: np.ndarray,
    fisheries: dict[str, Fishery],
    form: str,
    msyr: float,
    stratum: str | None,
) -> Population:
    fisheries = fisheries or {fleet: Fishery(fleet=fleet) for fleet in sorted({row["fleet"] for row in rows})}
    members: dict[str | None, Rows] = {name: [] for name in [*fisheries, None]}
    for row in rows:
        names = [name for name, fishery in fisheries.items() if _matches(fishery, row)]
        if len(names) > 1:
            raise InputError(f"{stock.files.catches}, row {row['row']}: belongs to fisheries {' and '.join(names)}.")
        members[names[0] if names else None].append(row)
    active = [name for name in fisheries if members[name]]
    if not active:
        raise InputError(f"No row of {stock.files.catches} belongs to any fishery of the stock file.")
    males, females, unsexed = np.stack([_by_year(members[name], years) for name in active], axis=1)
    trending = [row["year"] for name in active if fisheries[name].role for row in members[name]] or list(years)
    start, end = stock.trend_years or (min(trending), max(trending))
    hunt = Hunt(
        years=years,
        fisheries=tuple(active),
        roles=tuple(fisheries[name].role for name in active),
        sexed=males + females,
        unsexed=unsexed,
        known=_removals(members[None], rows, years, stock.fewest_sexed),
        trend_years=(start, min(end, int(years[-1]))),
        biology=solve_biology(stock.biology, msyr),
        largest_K=stock.largest_K,
        binomial=stock.variance == "binomial",
    )
    model = SexRatioModel(hunt, form)
    draws = hunt.draws
    observed_females = np.where(draws.is_sexed, females[draws.fishery, draws.year], np.nan)
    observed = DataSets(observed_females[None], _removals(rows, rows, years, stock.fewest_sexed)[None])
    population = Population(stratum, model, observed, hunt.smallest_K(observed))
    population.require_feasible(stock.largest_K, "stock.largest_K")
    return population
