"""The whales killed in a closed loop: by what cause, and whether they were fewer than allowed or more than needed."""

import numpy as np
import xarray as xr

from egi.inference.confidence import share_error
from egi.methods.management.report import results
from egi.methods.management.report.stock import STOCK_PAGE
from egi.notices import Notice, serious
from egi.report.parts import Number, Table, chance, number
from egi.report.run import Run

_CAUSES = {
    "landed": "Landed and reported",
    "unreported": "Landed, but not reported",
    "struck_and_lost": "Struck and lost",
    "other": "Killed otherwise by people",
}
_CAUSES_WHERE_A_CATCH_IS_A_KILL = {
    "landed": "Killed by the hunt and reported",
    "unreported": "Killed by the hunt, but not reported",
    "other": _CAUSES["other"],
}
_LARGEST_UNNOTICED_SHORTFALL = 0.01


def _mean(by_replicate: xr.DataArray) -> Number:
    """In whales, with its Monte Carlo error unless the replicates agree."""
    values = by_replicate.values
    is_certain = len(values) < 2 or np.ptp(values) <= 1e-9 * np.abs(values).max()
    decimals = 1 if 0 < values.mean() < 1 else 0
    return number(values.mean(), decimals, None if is_certain else values.std(ddof=1) / np.sqrt(len(values)))


def meaning_of_catch(run: Run) -> str:
    """A sentence for any table of catches or risks."""
    found = run["evaluation"]
    if "deaths" not in found:  # up to egi 0.2.0
        return "Catches are whales killed by the hunt."
    occurs = dict(zip(found.cause.values, found.deaths.values.any(axis=0), strict=True))
    catch = (
        "whales killed by the hunt, landed or not" if STOCK_PAGE.is_only_the_past_multiplied(run) else "whales landed"
    )
    if occurs["unreported"]:
        catch += ", reported or not"
    further = []
    if occurs["struck_and_lost"]:
        further.append("those struck and lost")
    if occurs["other"]:
        further.append(f"{found.attrs['other_deaths']:g} other deaths a year")
    if not further:
        return f"Catches are {catch}, and people kill no others."
    return f"Catches are {catch}. Depletion also counts {' and '.join(further)}."


def by_cause(run: Run) -> list[Table]:
    """The account of whales, which the stores of egi 0.2.0 lack."""
    found = run["evaluation"]
    if "deaths" not in found:
        return []
    causes = _CAUSES_WHERE_A_CATCH_IS_A_KILL if STOCK_PAGE.is_only_the_past_multiplied(run) else _CAUSES
    rows = [[title, _mean(found.deaths.sel(cause=cause))] for cause, title in causes.items()]
    rows.append(["Killed in all", _mean(found.deaths.sum("cause"))])
    caption = "Whales killed in all the years together, as the mean of the futures."
    return [Table("deaths", caption, ["Cause", "Whales"], rows)]


def _shortfall(found: xr.Dataset) -> list[Notice]:
    killed = found.deaths.sum("cause")
    asked_for = killed + found.shortfall
    if found.shortfall.mean() <= _LARGEST_UNNOTICED_SHORTFALL * asked_for.mean():
        return []
    message = (
        f"The limit could not always be taken, because the whales ran out: on average {_mean(killed)} were killed, of"
        f" {_mean(asked_for)}. The catches here are lower than the rule allows, and are no sign of its caution. Try a"
        " rule that takes less."
    )
    return [serious("limit_not_taken", message, killed=killed.mean(), asked_for=asked_for.mean())]


def _beyond_the_need(found: xr.Dataset) -> list[Notice]:
    if "excess_over_need" not in found:
        return []
    is_beyond = found.excess_over_need.values > 1e-9 * found.total_catch.values + 1e-9  # by more than rounding
    if not is_beyond.any():
        return []
    share = is_beyond.mean()
    excess = _mean(found.excess_over_need)
    if results.is_deterministic(found):
        finding = f"Catches exceed the need by {excess} whales in all."
    else:
        how_often = "every future" if share == 1 else f"{chance(share, share_error(share, len(is_beyond)))} of futures"
        finding = f"Catches exceed the need in {how_often}. The total excess averages {excess} whales."
    message = (
        f"{finding} Those whales add to the risks, but not to the need met. To hold the rule to the need, as the IWC's"
        " trials do, set analysis.cap_at_need=true."
    )
    return [serious("catch_beyond_need", message, share=share, excess=excess.value)]


def warnings(run: Run) -> list[Notice]:
    """Of catches that fell short of the limits, or went beyond the need."""
    found = run["evaluation"]
    if "deaths" not in found:  # up to egi 0.2.0
        return []
    return [*_shortfall(found), *_beyond_the_need(found)]
