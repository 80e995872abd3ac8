"""The first sentences of an assessment: how many whales there are, how depleted they are, and how sure that is."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from egi.methods.spatial.report import names, quantities
from egi.methods.spatial.report.fit_warnings import fit_warnings
from egi.methods.spatial.report.quantities import Interval
from egi.report.parts import Section
from egi.report.run import Run

_WORSE_THAN_WHOLE = 0.02  # in depletion; an area that is closer than this to the whole stock is not singled out
_AS_DEPLETED = 0.01  # areas that are this close to the most depleted are named with it
_DISTINCT_LOW = 0.99  # the lowest abundance is worth a sentence only if it is below this share of today's


def _count(whales: float) -> str:
    """To three significant figures, which is all that an assessment can tell.

    >>> [_count(whales) for whales in (16611.2, 247.4, 8.6)]
    ['16,600', '247', '9']
    """
    return f"{float(f'{float(whales):.3g}'):,.0f}"


def _share(share: float) -> str:
    """
    >>> [_share(share) for share in (0.842, 0.0316)]
    ['84%', '3.2%']
    """
    return f"{float(share):.1%}" if share < 0.1 else f"{float(share):.0%}"


def _with_interval(interval: Interval, write: Callable[[float], str]) -> str:
    """The median, and in brackets the interval unless it is no wider than that."""
    median, low, high = map(write, interval.values)
    return median if low == high else f"{median} ({low} to {high})"


def _abundance_in(run: Run, abundance: Interval) -> str:
    return (
        f"In {names.current_year(run)} the stock has about {_count(abundance.median)} {names.whales(run)}"
        f" (95% interval {_count(abundance.low)} to {_count(abundance.high)})"
    )


def _most_depleted_areas(run: Run, depletion: xr.DataArray) -> list[str]:
    """A sentence, if any area is worse off than the whole stock. `depletion` is by `area`."""
    by_area = depletion.drop_sel(area="total")
    least = float(by_area.min())
    if not least < depletion.sel(area="total") - _WORSE_THAN_WHOLE:
        return []
    worst = [names.area(run, area) for area in by_area.area.values[by_area.values < least + _AS_DEPLETED]]
    if len(worst) == 1:
        return [f"The most depleted area is {worst[0]}, at {_share(least)}."]
    return [f"The most depleted areas are {names.joined(worst)}, at about {_share(least)}."]


def _explained(run: Run, basis: str) -> str:
    if names.has_ages(run):
        return f"{basis} Recruited whales are those old enough to be caught."
    return basis


def _monte_carlo_error(intervals: list[Interval]) -> float:
    """The largest, as a share of its own figure."""
    errors = np.array([interval.errors for interval in intervals])
    values = np.array([interval.values for interval in intervals])
    return float(np.max(errors / np.maximum(values, 1e-300)))


def _basis_in_posterior(is_converged: bool, intervals: list[Interval]) -> str:
    if not is_converged:
        return "These figures cannot be relied on: they are posterior medians from chains that HAVE NOT CONVERGED."
    error = max(_monte_carlo_error(intervals), 0.001)
    return f"These are posterior medians from chains that converged, with Monte Carlo errors of at most {error:.1%}."


def of_posterior(run: Run) -> Section:
    history = quantities.whole_stock(run, "history")
    abundance = quantities.current_abundance(run)
    depletion = quantities.current_depletion(run)
    K = quantities.total_K(run)
    intervals = [abundance, depletion, K]
    now = (
        f"{_abundance_in(run, abundance)}. That is {_with_interval(depletion, _share)} of its pristine number, K,"
        f" which is {_with_interval(K, _count)}."
    )

    further = []
    if "lowest_abundance" in history:  # not in stores of egi 0.1.0
        lowest = quantities.lowest_abundance(run, names.hunted(run))
        if lowest.median < _DISTINCT_LOW * abundance.median:
            year = quantities.lowest_year(history.abundance.sel(quantile=0.5))
            further.append(f"At its lowest, around {year}, it had {_with_interval(lowest, _count)}.")
            intervals.append(lowest)
    further += _most_depleted_areas(run, run["history"].depletion.sel(component=names.hunted(run)).median("sample"))

    basis = _basis_in_posterior(bool(run["posterior_summary"].converged), intervals)
    return Section("", status=[" ".join([now, *further]), _explained(run, basis)])


def of_projection(run: Run) -> Section:
    """For a projection from a stored posterior or from fixed parameters, which has no history of its own."""
    if "history" in run or "pristine" not in run["projection"]:
        return Section("")
    year = names.current_year(run)
    now = quantities.whole_stock(run, "projection").isel(catch=0).sel(year=year)
    abundance = quantities.stored_interval(now.abundance, now.abundance_error)
    K = float(now.pristine)
    if now.attrs.get("parameters_fixed"):
        sentence = (
            f"With the parameters as given, in {year} the stock has {_count(abundance.median)} {names.whales(run)}."
            f" That is {_share(abundance.median / K)} of its pristine number, K, which is {_count(K)}."
        )
        return Section("", status=[_explained(run, sentence)])
    sentence = f"{_abundance_in(run, abundance)}, against a pristine number, K, of about {_count(K)}."
    basis = _basis_in_posterior(now.attrs["posterior_converged"], [abundance])
    return Section("", status=[sentence, _explained(run, basis)])


def _profile_interval(run: Run) -> str:
    """Of current depletion, in brackets; or nothing if it was not profiled."""
    if "profile" not in run:
        return ""
    limits = run["profile"].sel(parameter="depletion")
    title = f"{100 * limits.attrs['level']:g}% profile interval"
    if limits.get("lower_failed", 0) or limits.get("upper_failed", 0):
        return f" ({title} withheld, because a search for it failed)"
    return f" ({title} {_share(float(limits.lower))} to {_share(float(limits.upper))})"


def _basis_in_fit(run: Run) -> str:
    if not run["fit"].converged:
        return "These figures cannot be relied on: they come from a maximum-likelihood fit that DID NOT CONVERGE."
    if not run["fit"].estimated.any():
        return "These figures follow from the parameters as given, since none was estimated."
    basis = "These are maximum-likelihood estimates, from a fit that converged."
    if "profile" not in run:
        basis += " To see how sure they are, run analysis=profile or analysis=mcmc."
    return basis


def of_fit(run: Run) -> Section:
    """Where there is a posterior too, that gives the status, and the fit has one sentence to set beside it."""
    fit = run["fit"]
    stock = quantities.whole_stock(run, "fit")
    year = fit.attrs["current_year"]
    abundance = float(stock.abundance.sel(year=year))
    depletion = _share(float(stock.depletion))
    interval = _profile_interval(run)
    section = Section("", warnings=fit_warnings(run, fit))

    if "history" in run:
        opening = "Use the posterior. As a check, the" if run["posterior_summary"].converged else "The"
        doubt = "" if fit.converged else ", which DID NOT CONVERGE,"
        section.status = [
            f"{opening} maximum-likelihood fit{doubt} gives {_count(abundance)} whales, or {depletion} of K{interval}."
        ]
        return section

    sentences = [
        f"In {year} the stock has about {_count(abundance)} {names.whales(run)}. That is {depletion}{interval}"
        f" of its pristine number, K, which is {_count(float(fit.total_K))}."
    ]
    lowest = float(stock.abundance.min())
    if lowest < _DISTINCT_LOW * abundance:
        sentences.append(f"At its lowest, in {quantities.lowest_year(stock.abundance)}, it had {_count(lowest)}.")
    sentences += _most_depleted_areas(run, fit.depletion.sel(component=names.hunted(run)))
    section.status = [" ".join(sentences), _explained(run, _basis_in_fit(run))]
    return section
