"""Fits side by side: their estimates, and the abundance that each gives."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from egi.methods.spatial.report import names, quantities
from egi.report.parts import Number, Table, number, yes_no
from egi.report.run import Run


class Entry(NamedTuple):
    """One fit's cell in one row."""

    title: str
    cell: Number


Entries = dict[str, Entry]  # by the row's key, which is also its key in a file of published results


def _size_rows(run: Run, fit: xr.Dataset) -> Entries:
    rows = {}
    for area in run.stock["areas"]:
        rows[f"K_{area}"] = Entry(names.parameter(run, f"K_{area}"), number(fit.K.sel(area=area), 0))
    abundance = fit.abundance.sel(area="total", component=names.hunted(run))
    year = quantities.lowest_year(abundance)
    rows["lowest_abundance"] = Entry("Lowest abundance", number(abundance.min(), 0))
    rows["lowest_year"] = Entry("Year of the lowest", Number(str(year), year))
    return rows


def _productivity_rows(run: Run, fit: xr.Dataset) -> Entries:
    rows = {}
    if "r" in fit:
        rows["r"] = Entry(names.parameter(run, "r"), number(fit.r, 3))
    if "growth_rate" in fit:
        rows["growth_rate"] = Entry(names.parameter(run, "growth_rate"), number(fit.growth_rate, 4))
    if names.has_ages(run):
        rows["msyr"] = Entry("MSYR (recruited)", number(fit.msyr, 4))
        rows["msyr_one_plus"] = Entry("MSYR (1+)", number(fit.msyr_one_plus, 4))
    else:
        rows["msyr"] = Entry("MSYR", number(fit.msyr, 4))
    rows["msyl"] = Entry("MSYL", number(fit.msyl, 3))
    rows["msy"] = Entry("MSY", number(fit.msy, 0))
    return rows


def _movement_rows(fit: xr.Dataset) -> Entries:
    rows = {}
    for boundary, (male, female) in enumerate(fit.eastward.values, 1):
        rows[f"eastward_{boundary}"] = Entry(f"λ{boundary} male", number(male, 4))
        rows[f"eastward_{boundary}_female"] = Entry(f"λ{boundary} female", number(female, 4))
    return rows


def _is_comparable(fit: xr.Dataset) -> bool:
    """Whether it was fitted to the same data as the first case."""
    return bool(fit.get("aic_comparable", True))


def _likelihood_rows(fit: xr.Dataset) -> Entries:
    rows = {}
    for source, nll in zip(fit.source.values, fit.nll.values, strict=True):
        rows[f"nll_{source}"] = Entry(f"-ln L {source}", number(nll, 2))
    mark = "" if _is_comparable(fit) else "*"
    rows["nll"] = Entry("-ln L total", number(fit.nll.sum(), 2, mark=mark))
    rows["estimated"] = Entry("Parameters estimated", number(fit.estimated.sum(), 0))
    rows["aic"] = Entry("AIC", number(fit.aic, 2, mark=mark))
    return rows


def estimate_rows(run: Run, fit: xr.Dataset) -> Entries:
    """One fit's column of the table of estimates."""
    return _size_rows(run, fit) | _productivity_rows(run, fit) | _movement_rows(fit) | _likelihood_rows(fit)


def abundance_rows(run: Run, fit: xr.Dataset) -> Entries:
    """One fit's column of the table of current abundance and depletion."""
    now = fit[["abundance", "depletion"]].sel(year=fit.attrs["current_year"], component=names.hunted(run))
    counted = "Recruited" if names.has_ages(run) else "Abundance"
    abundances: Entries = {}
    depletions: Entries = {}
    for area in names.shown_areas(fit):
        where = f", {names.area_within(run, area)}" if names.has_areas(run) else ""
        here = now.sel(area=area)
        abundances[f"recruited_{area}"] = Entry(counted + where, number(here.abundance, 0))
        depletions[f"depletion_{area}"] = Entry("Depletion" + where, number(here.depletion, 3))
    return abundances | depletions


def _as_rows(columns: list[Entries]) -> list[list[Any]]:
    return [[entry.title, *(column[key].cell for column in columns)] for key, entry in columns[0].items()]


def _sources_without_data(fits: dict[str, xr.Dataset]) -> list[str]:
    """Those that add nothing to the likelihood of any of the fits."""
    nll = np.array([fit.nll.values for fit in fits.values()])  # [fit, source]
    sources = next(iter(fits.values())).source.values
    return sources[~np.nan_to_num(nll).any(axis=0)].tolist()


def _estimates_table(run: Run, fits: dict[str, xr.Dataset]) -> Table:
    columns = [estimate_rows(run, fit) for fit in fits.values()]
    for source in _sources_without_data(fits):
        for column in columns:
            del column[f"nll_{source}"]
    rows = _as_rows(columns)
    caption = (
        "Maximum-likelihood estimates. MSY is the maximum sustainable yield a year, MSYL the share of K that gives it,"
        " and MSYR the yield per whale there."
    )
    if names.has_ages(run):
        caption += " K, MSY and the lowest abundance count recruited whales."
    if names.has_areas(run):
        caption += " λ is the share that moves east across a boundary each year."
    caption += " -ln L is the negative log-likelihood; a lower one, or a lower AIC, is a better fit."
    if not all(_is_comparable(fit) for fit in fits.values()):
        caption += " A fit marked * has other data than the first case, and cannot be compared with it."
        rows.append(["AIC comparable", *(yes_no(_is_comparable(fit)) for fit in fits.values())])
    rows.append(["Converged", *(yes_no(fit.converged) for fit in fits.values())])
    rows.append(["On the feasible edge", *(yes_no(fit.on_edge) for fit in fits.values())])
    caption = names.caption(run, caption, "Table 11")
    return Table("table_11_estimates", caption, ["Quantity", *fits], rows, in_terminal=True)


def _abundance_table(run: Run, fits: dict[str, xr.Dataset]) -> Table:
    year = next(iter(fits.values())).attrs["current_year"]
    rows = _as_rows([abundance_rows(run, fit) for fit in fits.values()])
    caption = f"{names.whales(run).capitalize()} in {year}, and their depletion, which is their number over K."
    caption = names.caption(run, caption, "Table 12")
    return Table("table_12_abundance", caption, ["Quantity", *fits], rows, in_terminal=True)


def fit_tables(run: Run, fits: dict[str, xr.Dataset]) -> list[Table]:
    """`fits` are by the heading of their column."""
    return [_estimates_table(run, fits), _abundance_table(run, fits)]
