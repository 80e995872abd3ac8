"""Profile limits beside posterior intervals, and the curves of the profiles."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from egi.methods.spatial.report import names, priors, quantities
from egi.methods.spatial.report.quantities import Interval, blank_cells
from egi.notices import Notice, serious
from egi.report.parts import Number, Picture, Section, Table, number
from egi.report.run import Run
from egi.report.style import GREY, VERMILION, legend, line, panels

_BETTER_FIT = 0.01  # in -ln L; a smaller gain is the optimiser's tolerance


class ProfileCells(NamedTuple):
    estimate: Number
    lower: Number
    upper: Number


class _Derived(NamedTuple):
    """A row for something that assessments publish, whether or not it is a parameter of this stock."""

    title: str
    decimals: int
    estimate: float  # by maximum likelihood; NaN without a fit
    posterior: Interval | None


def _is_in(run: Run, group: str, name: str) -> bool:
    return group in run and name in run[group].parameter.values


def _limit(profile: xr.Dataset, end: str) -> Number:
    if profile.get(f"{end}_failed", 0):
        return number(profile[end], mark="?", note="the search failed; the limit may lie further out")
    if profile[f"{end}_is_bound"]:
        return number(profile[end], mark="†", note="only a bound")
    return number(profile[end])


def profile_cells(run: Run, name: str) -> ProfileCells:
    """Blank if the parameter was not profiled."""
    if not _is_in(run, "profile", name):
        return ProfileCells(*blank_cells())
    profile = run["profile"].sel(parameter=name)
    return ProfileCells(number(profile.estimate), _limit(profile, "lower"), _limit(profile, "upper"))


def posterior_cells(run: Run, name: str) -> list[Number]:
    """The median and the ends of the 95% interval. Blank if the parameter was not sampled."""
    if not _is_in(run, "posterior_summary", name):
        return blank_cells()
    return quantities.sampled_parameter(run, name).cells()


def _fitted_values(run: Run) -> dict[str, float]:
    if "fit" not in run:
        return {}
    fit = run["fit"]
    stock = quantities.whole_stock(run, "fit")
    values = {f"K_{area}": fit.K.sel(area=area) for area in run.stock["areas"]}
    values["K_total"] = fit.total_K
    if "growth_rate" in fit:
        values["growth_rate"] = fit.growth_rate
    for component in fit.component.values:
        values[f"lowest_{component}"] = fit.abundance.sel(area="total", component=component).min()
    values["current_abundance"] = stock.abundance.sel(year=fit.attrs["current_year"])
    values["depletion"] = stock.depletion
    return {name: float(value) for name, value in values.items()}


def _posterior_intervals(run: Run) -> dict[str, Interval]:
    if "history" not in run:
        return {}
    intervals = {}
    for name in [*(f"K_{area}" for area in run.stock["areas"]), "growth_rate"]:
        is_stored = names.is_size(name) or name in run["posterior"]
        if is_stored and not _is_in(run, "posterior_summary", name):
            intervals[name] = quantities.interval_of(quantities.parameter_draws(run, name))
    intervals["K_total"] = quantities.total_K(run)
    if "lowest_abundance" in run["history"]:
        for component in run["history"].component.values:
            intervals[f"lowest_{component}"] = quantities.lowest_abundance(run, component)
    intervals["current_abundance"] = quantities.current_abundance(run)
    intervals["depletion"] = quantities.current_depletion(run)
    return intervals


def _derived(run: Run) -> dict[str, _Derived]:
    """K, the growth rate, and the lowest and current abundance. Stores of egi 0.1.0 lack some of them."""
    fitted = _fitted_values(run)
    sampled = _posterior_intervals(run)
    rows = {}

    def add(name: str, decimals: int, title: str = "") -> None:
        if name in fitted or name in sampled:
            title = title or names.parameter(run, name)
            rows[name] = _Derived(title, decimals, fitted.get(name, np.nan), sampled.get(name))

    for area in run.stock["areas"]:
        add(f"K_{area}", 0)
    if names.has_areas(run):
        add("K_total", 0)
    add("growth_rate", 4)
    for component in dict.fromkeys([names.hunted(run), "one_plus"]):
        add(f"lowest_{component}", 0, quantities.lowest_title(run, component))
    add("current_abundance", 0, "Current abundance")
    add("depletion", 4)
    return rows


def _row(run: Run, name: str, derived: _Derived | None) -> list[Any]:
    row: list[Any] = [derived.title if derived else names.parameter(run, name)]
    if "profile" in run:
        cells = profile_cells(run, name)
        if derived and not _is_in(run, "profile", name):
            cells = cells._replace(estimate=number(derived.estimate, derived.decimals))
        row += cells
    if "posterior_summary" in run:
        if derived and derived.posterior:
            row += derived.posterior.cells(derived.decimals)
        else:
            row += posterior_cells(run, name)
    if priors.are_beside_posterior(run):
        row.append(priors.in_brief(run, name))
    return row


def _freed_for_profiles(run: Run) -> list[str]:
    """A sentence, if any parameter that the fit holds fixed was profiled."""
    if "fit" not in run:
        return []
    fit = run["fit"]
    fixed = fit.parameter.values[~fit.estimated.values.astype(bool)]
    freed = [name for name in fixed if _is_in(run, "profile", name)]
    if not freed:
        return []
    subject = "It" if len(freed) == 1 else "Each"
    return [
        f"The fit holds {names.listed(run, freed)} fixed. {subject} was freed for its own profile only, so no other"
        " row rests on its estimate here."
    ]


def _table(run: Run) -> Table:
    headings = ["Parameter"]
    sentences = []
    parameters: list[str] = []
    if "profile" in run:
        profile = run["profile"]
        headings += ["Estimate", "Profile lower", "Profile upper"]
        parameters += profile.parameter.values.tolist()
        sentences.append(f"Maximum-likelihood estimates with {100 * profile.attrs['level']:g}% profile limits.")
        if profile.lower_is_bound.any() or profile.upper_is_bound.any():
            sentences.append("A limit marked † is set by a bound or by what is feasible, and not by the data.")
        sentences += _freed_for_profiles(run)
    if "posterior_summary" in run:
        headings += ["Posterior median", "2.5%", "97.5%"]
        parameters += run["posterior_summary"].parameter.values.tolist()
        sentences.append("Posterior medians with 95% intervals.")
    if priors.are_beside_posterior(run):
        headings.append("Prior median (95% range)")
    sentences.append(f"The current year is {names.current_year(run)}.")
    if names.has_ages(run):
        sentences.append("K and the current figures count recruited whales.")

    derived = _derived(run)
    sizes_first = sorted(dict.fromkeys([*parameters, *derived]), key=lambda name: not names.is_size(name))
    depletion_last = sorted(sizes_first, key=lambda name: name == "depletion")
    rows = [_row(run, name, derived.get(name)) for name in depletion_last]
    caption = names.caption(run, " ".join(sentences), "Table 13")
    return Table("table_13_intervals", caption, headings, rows, in_terminal=True)


class _Curve(NamedTuple):
    values: np.ndarray  # [point], at which the parameter was held
    change: np.ndarray  # [point, source], in -ln L from the estimate's; NaN where no fit was feasible
    failed: np.ndarray  # [point], whether the fit there did not converge
    has_data: np.ndarray  # [source]

    @property
    def total(self) -> np.ndarray:
        return self.change.sum(axis=1)


def _curve(profile: xr.Dataset) -> _Curve:
    """Of one parameter's profile."""
    points = profile.dropna("point", subset=["value"])
    values = points.value.values
    nll = points.nll.values
    at_estimate = np.abs(values - float(points.estimate)).argmin()
    is_feasible = np.isfinite(nll).all(axis=1)
    failed = (points.converged.values == 0) & is_feasible
    return _Curve(values, nll - nll[at_estimate], failed, has_data=np.nan_to_num(nll).any(axis=0))


def _draw_curve(panel: Axes, curve: _Curve, sources: np.ndarray) -> None:
    for i in np.flatnonzero(curve.has_data):
        panel.plot(curve.values, curve.change[:, i], linewidth=1, label=sources[i], **line(int(i)))
    panel.plot(curve.values, curve.total, color="black", label="total")
    if curve.failed.any():
        panel.plot(curve.values[curve.failed], curve.total[curve.failed], "x", color=VERMILION, label="not converged")


def _picture(run: Run, curves: dict[str, _Curve]) -> Picture:
    rise = run["profile"].attrs["rise"]
    figure, axes = panels([names.parameter(run, name) for name in curves], "", "Change in -ln L", 4, 1.6)
    for panel, (name, curve) in zip(axes, curves.items(), strict=True):
        _draw_curve(panel, curve, run["profile"].source.values)
        panel.axhline(rise, color=GREY, linestyle="--", linewidth=0.8)
        panel.set(xlabel=names.unit(name), ylim=(-1.5 * rise, 2.5 * rise))
    legend(figure)
    caption = (
        "How much worse each source of data is fitted when a parameter is held away from its estimate. The profile"
        " limits are where the total meets the dashed line."
    )
    return Picture("profiles", caption, figure)


def _failed_profiles(profile: xr.Dataset, curves: dict[str, _Curve]) -> list[str]:
    if "lower_failed" not in profile:  # a store of egi 0.1.0, which tells only of each point
        return [name for name, curve in curves.items() if curve.failed.any()]
    has_failed = (profile.lower_failed + profile.upper_failed).values > 0
    return profile.parameter.values[has_failed].tolist()


def _profile_warnings(run: Run, curves: dict[str, _Curve]) -> list[Notice]:
    warnings = []
    for name, curve in curves.items():
        if np.nanmin(curve.total) < -_BETTER_FIT:
            message = (
                f"The profile of {names.parameter(run, name)} found a better fit than the estimate, so the estimates"
                " and their limits may be wrong. Run again with more starts (analysis.starts)."
            )
            warnings.append(serious("better_fit", message, parameter=name))
    if failed := _failed_profiles(run["profile"], curves):
        message = (
            f"The search for a profile limit failed for {names.listed(run, failed)}, so the true interval may be wider"
            " than the table shows. Raise analysis.starts, or take the interval from analysis=mcmc."
        )
        if "lower_failed" in run["profile"]:
            message += " The doubtful limits are marked with a question mark."
        warnings.append(serious("profile_failed", message, parameters=failed))
    return warnings


def intervals(run: Run) -> Section:
    section = Section("Intervals")
    if "profile" in run or "posterior_summary" in run:
        section.parts.append(_table(run))
    if "profile" in run:
        profile = run["profile"]
        curves = {str(name): _curve(profile.sel(parameter=name)) for name in profile.parameter.values}
        section.parts.append(_picture(run, curves))
        section.warnings += _profile_warnings(run, curves)
    return section
