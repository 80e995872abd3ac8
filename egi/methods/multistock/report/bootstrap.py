"""The replicates' parameter sets: where they came from, how they spread, and how many are in doubt."""

import numpy as np
import xarray as xr

from egi.inference.checks import quantile_error
from egi.methods.multistock.report.fit import trajectories
from egi.notices import Notice, minor, serious
from egi.report.parts import Section, Table, number
from egi.report.run import Run

_MANY_DOUBTFUL = 0.05  # of the refits: enough to decide a 5% point
_ORIGINS = {
    "refits": "are refits to pseudo-data",
    "earlier": "are those of an earlier conditioning",
    "table": "have their parameters from the table in analysis.parameter_sets",
    "fixed": "all have the same parameters, since every one is fixed",
}


def _spread_table(name: str, caption: str, heading: str, values: xr.DataArray, shares: np.ndarray) -> Table:
    """`values` is by [replicate, something]."""
    points = np.quantile(values.values, shares, axis=0)
    errors = quantile_error(values.values, shares)
    rows = []
    for place, label in enumerate(values[values.dims[1]].values):
        decimals = 0 if points[:, place].max() >= 100 else 3
        cells = zip(points[:, place], errors[:, place], strict=True)
        rows.append([str(label), *(number(point, decimals, error) for point, error in cells)])
    return Table(name, caption, [heading, *(f"{share:.0%} point" for share in shares)], rows)


def _warnings(sets: xr.Dataset) -> list[Notice]:
    found = []
    replicates = sets.sizes["replicate"]
    failed = int(sets.failed.sum())
    doubtful = int((~sets.converged & ~sets.failed).sum())
    if failed or doubtful:
        message = (
            f"Of the {replicates} refits, {doubtful} did not converge and are used as they ended; {failed} failed, and"
            " the best fit stands in for those. /bootstrap says which."
        )
        is_serious = failed + doubtful >= _MANY_DOUBTFUL * replicates
        figures = {"doubtful": doubtful, "failed": failed, "replicates": replicates}
        found.append((serious if is_serious else minor)("failed_fits", message, **figures))
    refused = int((~sets.feasible).sum())
    if refused and sets.attrs["origin"] != "fixed":  # the fit has a warning for fixed parameters
        message = (
            f"A fit would not allow {refused} of the {replicates} parameter sets: a past catch cannot be taken, a stock"
            " ends too low, or more than all of one disperses. They are used all the same."
        )
        found.append(serious("parameters_not_allowed", message, sets=refused, replicates=replicates))
    return found


def replicates(run: Run) -> Section:
    sets = run["bootstrap"]
    origin = sets.attrs["origin"]
    count = sets.sizes["replicate"]
    status = f"The {count} replicates {_ORIGINS[origin]}."
    if origin in ("refits", "earlier"):
        status += f" Of the refits, {int(sets.converged.sum())} converged."
    is_detail = run.attrs["analysis"] != "condition"
    section = Section("The replicates", status=[status], warnings=_warnings(sets), is_detail=is_detail)
    if origin != "fixed":
        shares = sets["quantile"].values
        year = int(sets.year[-1])
        caption = f"Each stock's mature females in {year} as a share of K, over the replicates."
        section.parts = [
            _spread_table("replicate_depletion", caption, "Stock", sets.depletion, shares),
            _spread_table("replicate_parameters", "The replicates' parameters.", "Parameter", sets.value, shares),
        ]
    if "fit" not in run:
        section.parts.append(trajectories(run))
    return section
