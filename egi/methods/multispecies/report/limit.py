"""Today's answer for a hunt: each species' limit, the tonnes that they make, and the shortfall."""

import xarray as xr

from egi.methods.management.report import words
from egi.methods.multispecies.labels import ALTERNATIVE
from egi.methods.multispecies.report import species
from egi.notices import Notice, serious
from egi.report.parts import Section, Table, number
from egi.report.run import Run


def _outcome(found: xr.Dataset) -> str:
    variant = "With" if found.attrs["flexibility"] else "Without"
    gap = f"{number(found.shortfall, 1)} short of the need" if found.shortfall else "which meets the need"
    return f"{variant} flexibility the strikes make {number(found.tonnes, 1)} tonnes, {gap}."


def _by_species(found: xr.Dataset, fixed: xr.Dataset, flexible: xr.Dataset) -> Table:
    rows = []
    for name in found.species.values:
        own = found.sel(species=name)
        strikes = [variant.strikes.sel(species=name) for variant in (fixed, flexible)]
        tonnes = [one * own.tonnes_per_strike for one in strikes]
        rows.append([name, *(number(one, 1) for one in (own.limit, own.carried, *strikes, *tonnes))])
    rows.append(["All", "", "", "", "", number(fixed.tonnes, 1), number(flexible.tonnes, 1)])
    headings = ["Species", "Safe limit", "Carried over", "Strikes, without", "Strikes, with"]
    headings += ["Tonnes, without", "Tonnes, with"]
    caption = (
        f"The strikes of {found.attrs['year']}, without flexibility and with it. The tonnes are those of a hunt that"
        " makes every strike. No safe limit is more than would meet the whole need."
    )
    return Table("strikes", caption, headings, rows)


def _held(flexible: xr.Dataset) -> list[Notice]:
    if not flexible.attrs["held"]:
        return []
    message = "Your allocation asked for more than a limit or the need allows, so its strikes were cut."
    return [serious("allocation_held", message)]


def catch_limit(run: Run) -> Section:
    """The section for `/catch_limit`."""
    found = run["catch_limit"]
    fixed, flexible = sorted((found, run[ALTERNATIVE]), key=lambda variant: variant.attrs["flexibility"])
    opening = (
        f"The need in {found.attrs['year']} is {number(found.need, 1)} tonnes. All the safe limits together, with any"
        f" carry-over, would make {number(found.limit_tonnes, 1)}."
    )
    return Section(
        "Strike limits",
        status=[
            opening,
            f"{_outcome(found)} {_outcome(run[ALTERNATIVE])}",
            species.flexibility_in_words(run),
            f"{words.NOT_ADVICE} {species.OWN_ALLOCATION}",
        ],
        warnings=_held(flexible),
        headline=[_by_species(found, fixed, flexible)],
    )
