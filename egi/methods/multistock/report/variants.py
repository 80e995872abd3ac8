"""The report of an Implementation: which management variants are acceptable, and what they catch."""

from typing import Any

import numpy as np
import xarray as xr

from egi.methods.multistock.labels import CLEAR_ERRORS, GRADES
from egi.methods.multistock.report import variant_figures
from egi.notices import Notice, minor, serious
from egi.report.parts import Number, Section, Table, number, table_of
from egi.report.run import Run

_FEWEST_REPLICATES = 60  # with fewer, a 5% point rests on the three lowest, and its own error is poorly known
_LARGEST_UNNOTICED_SHORTFALL = 0.01
_PERIOD_TITLES = {"all_years": "Yearly catch", "first_ten": "First 10 years", "last_ten": "Last 10 years"}


def _listed(names: Any) -> str:
    *others, last = map(str, names)
    return f"{', '.join(others)} and {last}" if others else last


def quoted(names: Any) -> str:
    """Variants within a sentence, since a name such as `none` would otherwise read as a word of it."""
    return _listed(f"'{name}'" for name in names)


def _figure(found: xr.Dataset, name: str, decimals: int, **where: Any) -> Number:
    """With its Monte Carlo error, unless nothing was random."""
    error = None if found.attrs["deterministic"] else found[f"{name}_error"].sel(where)
    return number(found[name].sel(where), decimals, error)


def median_catch(found: xr.Dataset, variant: str, period: str = "all_years") -> Number:
    return _figure(found, "mean_catch_quantile", 1, variant=variant, period=period, quantile=0.5)


def _other_labels(found: xr.Dataset, variant: str) -> list[str]:
    """Those that Monte Carlo error leaves possible."""
    own = found.sel(variant=variant)
    possible = GRADES[GRADES.index(own.verdict_at_worst.item()) : GRADES.index(own.verdict_at_best.item()) + 1]
    return [label for label in possible if label != own.verdict.item()]


def _weakest_stock(found: xr.Dataset, variant: str) -> str:
    """Of those with the worst label, the one whose better statistic is lowest against its upper threshold."""
    own = found.sel(variant=variant)
    margin = (own.five_percent_point - own.threshold.isel(tuning=-1)).max("statistic")
    return str(margin.where(own.stock_verdict == own.verdict).idxmin("stock").item())


def _verdicts(found: xr.Dataset) -> Table:
    rows = []
    for variant in found.variant.values:
        row: dict[str, Any] = {
            "Variant": variant,
            "Verdict": found.verdict.sel(variant=variant).item(),
            "Could be": " or ".join(_other_labels(found, variant)) or "-",
            "Weakest stock": _weakest_stock(found, variant),
        }
        rows.append(row | {title: median_catch(found, variant, period) for period, title in _PERIOD_TITLES.items()})
    caption = "Each variant's verdict, any other that is within two Monte Carlo errors, and its median yearly catch"
    if found.fixed_catch.any():
        caption += f", without the fixed catches of {float(found.fixed_catch.sum()):g} a year"
    return table_of("verdicts", f"{caption}.", rows)


def _catches_most(found: xr.Dataset, is_compared: xr.DataArray) -> str:
    """A clause on the variant with the highest median catch, and any that Monte Carlo error leaves level with it."""
    medians = found.sel(period="all_years", quantile=0.5, variant=is_compared.values)
    best = medians.mean_catch_quantile.idxmax("variant").item()
    gaps = medians.mean_catch_quantile.sel(variant=best) - medians.mean_catch_quantile
    errors = np.hypot(medians.mean_catch_quantile_error.sel(variant=best), medians.mean_catch_quantile_error)
    is_level = (gaps <= CLEAR_ERRORS * errors) & (medians.variant != best)
    clause = f"'{best}' catches most: a median of {median_catch(found, best)} a year"
    if is_level.any():
        clause += f", which is within Monte Carlo error of {quoted(medians.variant.values[is_level.values])}"
    return clause


def _status(found: xr.Dataset, procedure: str) -> list[str]:
    verdicts = []
    for label in reversed(GRADES):
        names = found.variant.values[found.verdict.values == label]
        if len(names):
            verdicts.append(f"{quoted(names)} {'is' if len(names) == 1 else 'are'} {label}")
    replicates = found.sizes["replicate"]
    futures = f"{replicates} simulated future{'s' if replicates > 1 else ''} of {found.sizes['year']} years"
    status = [f"Under procedure={procedure}, in {futures}, {'; '.join(verdicts)}."]

    catches = found.mean_catch_quantile.sel(period="all_years", quantile=0.5)
    is_acceptable = (found.verdict == GRADES[-1]) & (catches > 0)
    if not is_acceptable.any():
        return [*status, "No variant with a catch limit above zero is acceptable."]
    best = catches.where(is_acceptable).idxmax("variant").item()
    status.append(f"Of the acceptable variants, {_catches_most(found, is_acceptable)}.")
    is_clear = is_acceptable & ~found.in_doubt
    if is_clear.any() and not is_clear.sel(variant=best):
        status.append(f"Of those that are clearly acceptable, {_catches_most(found, is_clear)}.")
    return status


def _doubts(found: xr.Dataset) -> list[Notice]:
    notices = []
    in_doubt = found.variant.values[found.in_doubt.values]
    if len(in_doubt):
        message = (
            f"The verdict on {quoted(in_doubt)} is in doubt: another label is within two Monte Carlo errors."
            " Raise analysis.replicates to settle it."
        )
        notices.append(serious("uncertain_verdict", message, variants=in_doubt))
    replicates = found.sizes["replicate"]
    if replicates < _FEWEST_REPLICATES and not found.attrs["deterministic"]:
        message = f"analysis.replicates={replicates} is too few for a 5% point, or for its error. The IWC uses 100."
        notices.append(serious("too_few_replicates", message, replicates=replicates))
    return notices


def _cautions(run: Run, found: xr.Dataset) -> list[Notice]:
    notices = []
    if not run.config["analysis"]["survey_noise"]:
        message = "The future surveys have no noise, so the verdicts and thresholds are not those of a real trial."
        notices.append(serious("no_survey_noise", message))
    if not found.attrs["estimated_parameters"]:
        message = "Every parameter is fixed, so the verdicts leave out all doubt about the stocks."
        notices.append(minor("parameters_fixed", message))
    if totals := found.attrs["incomplete_totals"]:
        if run.stock["management"]["incomplete_totals"] == "use":
            message = f"The rule is told that a part is the whole, where {_listed(totals)}."
            notices.append(minor("incomplete_totals", message, totals=totals))
        else:
            notices.append(minor("unused_surveys", f"Surveys are left out, where {_listed(totals)}.", totals=totals))
    shortfall = found.shortfall.sum("replicate")
    asked = shortfall + found.catch.sum(["replicate", "year", "area"])
    short = found.variant.values[(shortfall > _LARGEST_UNNOTICED_SHORTFALL * asked).values]
    if len(short):
        message = f"Under {quoted(short)} the whales ran out, and over 1% of the catch was not there to take."
        notices.append(serious("limit_not_taken", message, variants=short))
    return notices


def _definitions(run: Run, found: xr.Dataset) -> Table:
    def joined(groups: list[list[str]]) -> str:
        return "; ".join(" + ".join(areas) for areas in groups) or "-"

    rows = []
    for name in found.variant.values:
        variant = run.stock["management"]["variants"][name]
        small_areas = variant["small_areas"]
        fished = [small["areas"] if small["taken_in"] is None else small["taken_in"] for small in small_areas]
        groups = [small["areas"] for small in small_areas], variant["combination_areas"], variant["medium_areas"]
        rows.append([name, *map(joined, groups), joined([areas for areas in fished if areas])])
    headings = ["Variant", "Small Areas", "Cascaded from", "Capped by", "Taken in"]
    return Table("variants", "How each variant divides the ocean.", headings, rows)


def _thresholds(found: xr.Dataset) -> Table:
    headings = ["Stock"]
    headings += [
        f"{title}, {tuning:.2f}" for title in variant_figures.TITLES.values() for tuning in found.tuning.values
    ]
    rows = []
    for stock in found.stock.values:
        cells = [
            _figure(found, "threshold", 3, stock=stock, statistic=statistic, tuning=tuning)
            for statistic in variant_figures.TITLES
            for tuning in found.tuning.values
        ]
        rows.append([stock, *cells])
    caption = "Thresholds: the 5% points of the Catch Limit Algorithm at two tunings, on each equivalent single stock."
    return Table("thresholds", caption, headings, rows)


def _by_stock(found: xr.Dataset) -> Table:
    headings = ["Variant", "Stock", "Label", "In doubt"]
    headings += [f"{title}, {point}" for title in variant_figures.TITLES.values() for point in ("5%", "median", "95%")]
    rows = []
    for variant in found.variant.values:
        for stock in found.stock.values:
            own = found.sel(variant=variant, stock=stock)
            cells = [
                _figure(own, f"{statistic}_quantile", 3, quantile=share)
                for statistic in variant_figures.TITLES
                for share in found["quantile"].values
            ]
            rows.append([variant, stock, own.stock_verdict.item(), "yes" if own.stock_in_doubt else "no", *cells])
    caption = "Each stock's mature females: at the end over K, and at their lowest over those with no limits."
    return Table("stock_statistics", caption, headings, rows)


def _catches(found: xr.Dataset) -> Table:
    years = found.sizes["year"]
    rows = []
    for variant in found.variant.values:
        mean = found.sel(variant=variant, period="all_years")
        errors = [None] * 3 if found.attrs["deterministic"] else years * mean.mean_catch_quantile_error.values
        totals = map(number, years * mean.mean_catch_quantile.values, [0] * len(errors), errors)
        rows.append([variant, *totals])
    caption = f"The total catch of {years} years, without any fixed catches."
    return Table("total_catches", caption, ["Variant", "5%", "Median", "95%"], rows)


def variants(run: Run) -> Section:
    found = run["implementation"]
    return Section(
        "Management variants",
        text=(
            "A 5% point is acceptable if it reaches the 0.72 threshold, and borderline if it reaches only the 0.60 one."
            " A stock takes the better of its two labels, and a variant that of its worst stock. The futures are"
            " synthetic, and this is a calculation, not the IWC's advice."
        ),
        status=_status(found, run.attrs["procedure"]),
        warnings=[*_doubts(found), *_cautions(run, found)],
        headline=[_verdicts(found), variant_figures.five_percent_points(found)],
        parts=[
            _definitions(run, found),
            variant_figures.trajectories(found),
            variant_figures.catches(found),
            _thresholds(found),
            _by_stock(found),
            _catches(found),
        ],
    )
