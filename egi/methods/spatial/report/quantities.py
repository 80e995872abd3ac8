"""The posterior's medians and 95% intervals: of the parameters, and of what assessments derive from them."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from egi.inference.checks import batch_error
from egi.methods.spatial.report import names
from egi.report.parts import Number, number
from egi.report.run import Run

QUANTILES = [0.5, 0.025, 0.975]


class Interval(NamedTuple):
    median: float
    low: float
    high: float
    errors: np.ndarray  # Monte Carlo standard errors of those three, in that order

    @property
    def values(self) -> list[float]:
        return [self.median, self.low, self.high]

    def cells(self, decimals: int | None = None) -> list[Number]:
        return [number(value, decimals, error) for value, error in zip(self.values, self.errors, strict=True)]


def blank_cells() -> list[Number]:
    """In place of an interval that is not known."""
    return [number(np.nan) for _ in QUANTILES]


def interval_of(draws: np.ndarray) -> Interval:
    """From draws by [chain, draw], or chain after chain."""
    draws = draws.ravel()
    median, low, high = np.quantile(draws, QUANTILES)
    return Interval(median, low, high, batch_error(draws, lambda batch: np.quantile(batch, QUANTILES)))


def stored_interval(values: xr.DataArray, errors: xr.DataArray) -> Interval:
    """From quantiles and their errors, both by `quantile`."""
    median, low, high = values.sel(quantile=QUANTILES).values
    return Interval(median, low, high, errors.sel(quantile=QUANTILES).values)


def sampled_parameter(run: Run, name: str) -> Interval:
    """As the sampler summed it up."""
    summary = run["posterior_summary"].sel(parameter=name)
    return stored_interval(summary.value, summary.value_error)


def parameter_draws(run: Run, name: str) -> np.ndarray:
    """By [chain, draw]."""
    posterior = run["posterior"]
    family, _, rest = name.partition("_")
    if names.is_size(name):
        return posterior[family].sel(area=rest).values
    if family == "eastward":
        boundary, _, sex = rest.partition("_")
        return posterior.eastward.isel(boundary=int(boundary) - 1).sel(sex=sex or "male").values
    return posterior[name].values


def whole_stock(run: Run, group: str) -> xr.Dataset:
    """The group's figures for the hunted whales of all areas together."""
    return run[group].sel(area="total", component=names.hunted(run))


def total_K(run: Run) -> Interval:
    return interval_of(run["posterior"].K.sum("area").values)


def current_abundance(run: Run) -> Interval:
    now = whole_stock(run, "history").sel(year=run["history"].attrs["current_year"])
    return stored_interval(now.abundance, now.abundance_error)


def current_depletion(run: Run) -> Interval:
    return interval_of(whole_stock(run, "history").depletion.values)


def lowest_abundance(run: Run, component: str) -> Interval:
    """Of all areas together. Each draw has its lowest in a year of its own."""
    return interval_of(run["history"].lowest_abundance.sel(area="total", component=component).values)


def lowest_title(run: Run, component: str) -> str:
    if names.has_ages(run):
        return f"Lowest abundance, {names.COMPONENTS[component].lower()}"
    return "Lowest abundance"


def lowest_year(abundance: xr.DataArray) -> int:
    """Of one trajectory, by `year`."""
    return int(abundance.year.values[np.argmin(abundance.values)])
