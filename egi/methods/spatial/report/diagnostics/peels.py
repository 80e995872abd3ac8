"""The retrospective: how the estimates change as the latest years of data are dropped."""

from typing import Any

import numpy as np
import xarray as xr

from egi.methods.spatial.report import names
from egi.notices import serious
from egi.report.parts import Picture, Section, Table, number, yes_no
from egi.report.run import Run
from egi.report.style import legend, line, panels

_METHOD = (
    "The model is fitted again with the latest year of observations dropped, then the latest two, and so on. Each such"
    " fit is a peel. Mohn's rho is the mean over peels of (peel's estimate - full estimate) / full estimate, each in"
    " the peel's last year of data. It is near zero if new data do not keep moving the estimate one way."
)


def _without_peels(run: Run) -> Section:
    reason = "There is no retrospective: dropping the latest year of data would leave no survey."
    if run.attrs["analysis"] == "retrospective":
        message = f"{reason} To peel all the same, set analysis.peels."
        return Section("", warnings=[serious("no_retrospective", message)])
    has_diagnostics = "jitter" in run
    return Section("Retrospective", status=[reason] if has_diagnostics else [], is_detail=True)


def _picture(run: Run, peels: xr.Dataset) -> Picture:
    """`peels` is of the whole stock."""
    pristine = peels["pristine"] if "pristine" in peels else peels.abundance.isel(year=0)  # release 0.1.0 stored none
    figure, (left, right) = panels([names.whales(run).capitalize(), "Depletion"], "Year", "Whales", 2, height=2.6)
    for peel, last_year in enumerate(peels.last_year.values):
        abundance = peels.abundance[peel]
        style: dict[str, Any] = {"color": "black"}
        if peel > 0:
            abundance = abundance.sel(year=slice(None, last_year))
            style = line(peel - 1)
        for panel, series in ((left, abundance), (right, abundance / pristine[peel])):
            panel.plot(series.year, series, label=f"to {last_year}", **style)
            panel.plot(last_year, series.sel(year=last_year), "o", markersize=4, color=style["color"])
    left.set_ylim(0, None)
    right.set(ylim=(0, None), ylabel="Share of pristine")
    legend(figure)
    return Picture("retrospective", "Fits with the latest years of data dropped.", figure)


def _table_of_peels(run: Run, peels: xr.Dataset) -> Table:
    """`peels` is of the whole stock."""
    rows = []
    for peel, last_year in enumerate(peels.last_year.values):
        abundance = peels.abundance.sel(year=last_year)
        unidentified = names.listed(run, peels.parameter.values[peels.unidentified.values[peel] > 0])
        converged = yes_no(peels.converged[peel])
        rows.append([int(last_year), number(abundance[peel], 0), number(abundance[0], 0), converged, unidentified])
    caption = f"{names.whales(run).capitalize()} in each peel's last year."
    return Table("retrospective", caption, ["Last year", "Peel", "Full fit", "Converged", "Not identified"], rows)


def _table_of_rho(run: Run, peels: xr.Dataset) -> Table:
    rows = []
    for area in names.shown_areas(peels):
        of_abundance, of_depletion = peels.mohns_rho.sel(area=area).values
        rows.append([names.area(run, area), number(of_abundance, 3), number(of_depletion, 3)])
    return Table("mohns_rho", f"Mohn's rho of the {names.whales(run)}.", ["Area", "Abundance", "Depletion"], rows)


def _finding(peels: xr.Dataset, rho: float) -> str:
    dropped = peels.sizes["peel"] - 1
    years = "the latest year of data" if dropped == 1 else f"up to {dropped} years of data"
    direction = "higher" if rho >= 0 else "lower"
    finding = f"Without {years}, abundance is estimated {abs(rho):.1%} {direction} (Mohn's rho is {rho:.3f})."
    if "rho_p" in peels:
        low, high = np.quantile(peels.null_rho.values, [0.025, 0.975])
        finding += (
            f" Chance alone gives a rho of {low:.2f} to {high:.2f} (p = {number(peels.rho_p, 2, peels.rho_p_error)})."
        )
    return finding


def retrospective(run: Run) -> Section:
    if "retrospective" not in run:
        return _without_peels(run)
    peels = run["retrospective"].sel(component=names.hunted(run))
    whole_stock = peels.sel(area="total")
    rho = float(whole_stock.mohns_rho.sel(quantity="abundance"))
    finding = _finding(peels, rho)

    tables = [_table_of_peels(run, whole_stock), _table_of_rho(run, peels)]
    for table in tables:
        table.in_terminal = run.attrs["analysis"] == "retrospective"
    section = Section("Retrospective", _METHOD, status=[finding], parts=[_picture(run, whole_stock), *tables])
    section.is_detail = run.attrs["analysis"] == "assessment"
    if "rho_p" in peels:
        section.text += (
            f" What chance alone gives is from {peels.sizes['replicate']} synthetic data sets, simulated from the fit"
            f" and peeled in the same way. {names.failures(int((peels.null_converged == 0).sum()))}"
        )

    if peels.get("rho_p", 1) <= 0.05:
        message = (
            f"There is a retrospective pattern: the latest data disagree with the earlier. {finding} The next data may"
            " move today's estimate the same way. Look for a change in the surveys, the catches or the stock."
        )
        section.warnings.append(serious("retrospective_pattern", message, rho=rho, p=peels.rho_p))
    failed = int((peels.converged == 0).sum())
    if failed:
        message = (
            f"{failed} of {peels.sizes['peel']} retrospective fits did not converge. They are in Mohn's rho as they"
            " stand, so it may be wrong. Raise analysis.starts."
        )
        section.warnings.append(serious("failed_fits", message, of="retrospective", failed=failed))
    return section
