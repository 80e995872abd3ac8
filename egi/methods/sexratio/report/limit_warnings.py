"""What is doubtful about the lower limits."""

import xarray as xr

from egi.inference.confidence import fewest_for
from egi.methods.sexratio.report.strata import Stratum
from egi.methods.sexratio.report.words import counted, level_name
from egi.notices import Notice, serious, unusable

_LARGE_ERROR = 0.05  # as a share of the limit for K
_MANY_IMPOSSIBLE = 0.01  # as a share of the simulated data sets


def _subject(limits: Stratum, level: float) -> str:
    return f"{level_name(level)} limit{limits.suffix}"


def _too_few_replicates(limits: Stratum, level: float) -> Notice:
    needed = fewest_for(level)
    message = (
        f"There is no {_subject(limits, level)}, because no stock size can be ruled out with fewer than {needed}"
        " replicates. Raise analysis.replicates."
    )
    replicates = limits.data.sizes["replicate"]
    return serious(
        "too_few_replicates", message, stratum=limits.name, level=level, replicates=replicates, needed=needed
    )


def _no_limit(limits: Stratum, level: float) -> Notice:
    opening = f"At {level_name(level)}{limits.suffix} the sex ratio gives no limit above"
    if limits.data.attrs["K_values_chosen_by_user"]:
        message = f"{opening} the smallest value in analysis.K. Add smaller values, or leave analysis.K unset."
    else:
        message = (
            f"{opening} the smallest feasible K, so it does not rule out a stock that is nearly exhausted. Advice"
            " needs other evidence, such as a survey."
        )
    return serious("no_lower_limit", message, stratum=limits.name, level=level)


def _every_K_rejected(limits: Stratum, level: float) -> Notice:
    opening = f"The {_subject(limits, level)} was not found, because every K tried is rejected."
    if limits.data.attrs["K_values_chosen_by_user"]:
        message = f"{opening} Add larger values to analysis.K, or leave it unset."
        return serious("every_K_rejected", message, stratum=limits.name, level=level)
    message = (
        f"{opening} Unless stock.largest_K is too small, the sex ratio moves against what the catches would do to any"
        " stock. That points to a change in the hunt, and not to a huge stock. Do not use the figure as a limit; try a"
        " model= in which selectivity changes."
    )
    return unusable("every_K_rejected", message, stratum=limits.name, level=level)


def _imprecise(limits: Stratum, level: float, relative_error: float) -> Notice:
    message = (
        f"The {_subject(limits, level)} is imprecise: another seed could well move its K by {relative_error:.0%}. Raise"
        " analysis.replicates before you quote it. If that does not help, the data say little about K."
    )
    return serious("imprecise_limit", message, stratum=limits.name, level=level, relative_error=relative_error)


def _several_crossings(limits: Stratum, level: float, crossings: int) -> Notice:
    message = (
        f"The {_subject(limits, level)} could be put at {crossings} places, because some larger stocks are ruled out"
        " while a smaller one is not. The lowest is given, which is the cautious choice. See the confidence curve, and"
        " raise analysis.replicates if it is ragged."
    )
    return serious("several_crossings", message, stratum=limits.name, level=level, crossings=crossings)


def _level_warnings(limits: Stratum, level: float) -> list[Notice]:
    at = limits.data.sel(level=level)
    warnings = []
    if limits.data.sizes["replicate"] < fewest_for(level):
        warnings.append(_too_few_replicates(limits, level))
    elif at.no_limit:
        warnings.append(_no_limit(limits, level))
    relative_error = float((at.lower_limit_error / at.lower_limit).sel(quantity="K"))
    if at.above_range:
        warnings.append(_every_K_rejected(limits, level))
    elif relative_error > _LARGE_ERROR:
        warnings.append(_imprecise(limits, level, relative_error))
    if at.crossings > 1:
        warnings.append(_several_crossings(limits, level, int(at.crossings)))
    return warnings


def failed_fits(results: Stratum, of: str) -> list[Notice]:
    """`of` names the group, `limits` or `retrospective`, that the results are from."""
    failed = int(results.data.status_count.sel(status="not_converged").sum())
    if not failed:
        return []
    total = int(results.data.status_count.sum())
    message = (
        f"The fit did not converge for {failed:,} of {counted(total, 'simulated data set')} in the"
        f" {of}{results.suffix}. They are counted as they stand. A few will not move a limit; if they are more than"
        " about one in 100, compare with a simpler model=."
    )
    return [serious("failed_fits", message, of=of, stratum=results.name, failed=failed, total=total)]


def _outcomes_near_the_limit(limits: xr.Dataset) -> xr.DataArray:
    lowest = float(limits.lower_limit.sel(quantity="K").min())
    return limits.status_count.sel(K=lowest, method="nearest")


def _impossible_catches(limits: Stratum) -> list[Notice]:
    outcomes = _outcomes_near_the_limit(limits.data)
    impossible = int(outcomes.sel(status="catches_not_possible"))
    total = int(outcomes.sum())
    if impossible <= _MANY_IMPOSSIBLE * total:
        return []
    message = (
        f"A stock near the limit{limits.suffix} only just survives the catches: it could not sustain those of"
        f" {impossible:,} of {counted(total, 'simulated data set')}, which are left out. So the limit rests on the size"
        " of the catches as much as on their sex ratio. Check the catches, and try other values of msyr."
    )
    return [serious("catches_not_possible", message, of="limits", stratum=limits.name, count=impossible, total=total)]


def limit_warnings(limits: Stratum) -> list[Notice]:
    """Of one population, from its part of the group `limits`."""
    warnings = []
    for level in sorted(limits.data.level.values.tolist(), reverse=True):
        warnings += _level_warnings(limits, level)
    return warnings + failed_fits(limits, "limits") + _impossible_catches(limits)
