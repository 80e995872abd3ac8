"""What each replicate of a hunt shows: the need that is met, and what that costs each stock."""

import numpy as np

from egi.engine.jobs import Column, Values
from egi.engine.labels import FRACTION, WHALES
from egi.methods.management.labels import SHORT_TERM_YEARS
from egi.methods.management.model import statistics as of_a_stock
from egi.methods.multispecies.labels import TONNES
from egi.methods.multispecies.model.loop import HuntDesign, HuntOutcome

_LAST = "; NaN in the year after the last"
_BREEDERS = ", in mature females, or in ages 1+ for a stock without ages"
CONSERVATION = {name: column._replace(dims="species") for name, column in of_a_stock.CONSERVATION.items()}
STATISTICS = CONSERVATION | {
    "need_satisfaction": Column("", "mean over years of the tonnes landed over the need", FRACTION),
    "need_satisfaction_20": Column("", "the same over the first 20 years", FRACTION),
    "need_allotted": Column("", "mean over years of the tonnes allotted over the need", FRACTION),
    "mean_strikes": Column("species", "mean yearly strikes", WHALES),
}
TRAJECTORIES = {
    "tonnes": Column("year", f"tonnes that the strikes make{_LAST}", TONNES),
    "strikes": Column("year species", f"strikes made and reported{_LAST}", WHALES),
    "depletion": Column("year species", "whales aged 1+ at the start of the year over pristine", FRACTION),
}
DETAILS = {
    "limit": Column("year species", f"safe limit, without carry-over{_LAST}", WHALES),
    "carried": Column("year species", f"unused strikes that could be added to the limit{_LAST}", WHALES),
    "allotted": Column("year species", f"strikes allotted, of which the hunt takes its share{_LAST}", WHALES),
    "total_killed": Column("species", "whales that people killed over the horizon", WHALES),
    "whales_lacking": Column("species", "whales that would also have been killed, had there been enough", WHALES),
    "lowest_area_depletion": Column("species", f"final depletion of the most depleted area{_BREEDERS}", FRACTION),
    "all_areas_depletion": Column("species", f"final depletion of all areas together{_BREEDERS}", FRACTION),
    "years_held": Column("", "years in which the allocation asked for more than a limit or the need", "year"),
}
COLUMNS = TRAJECTORIES | DETAILS | STATISTICS


def was_held(asked: np.ndarray, allotted: np.ndarray) -> np.ndarray:
    """Whether any of `asked[..., species]` was cut by more than rounding."""
    return (allotted < asked * (1 - 1e-9)).any(axis=-1)


def _to_the_final_year(yearly: np.ndarray) -> np.ndarray:
    """Abundance has one more year than `yearly[replicate, year, ...]`."""
    return np.concatenate([yearly, np.full_like(yearly[:, :1], np.nan)], axis=1)


def _of_each_species(hunt: HuntDesign, outcome: HuntOutcome) -> Values:
    """The stocks' own statistics, with the species last. They are of the whales aged 1+ in all areas together."""
    by_species = []
    for design, its_outcome in zip(hunt.designs, outcome.species, strict=True):
        own = of_a_stock.measure(design, its_outcome)
        one_plus = design.truth.components.index("one_plus")
        found = {name: own[name][..., -1, one_plus] for name in ("depletion", *CONSERVATION)}
        breeders = own["final_depletion"][..., -1]  # [replicate, each area and then their total]
        found["lowest_area_depletion"] = breeders.min(axis=1)
        found["all_areas_depletion"] = breeders[:, -1]
        found["limit"] = own["limit"]
        found["carried"] = _to_the_final_year(its_outcome.carried.sum(axis=2))
        found["total_killed"] = own["deaths"].sum(axis=1)
        found["whales_lacking"] = own["shortfall"]
        by_species.append(found)
    return {name: np.stack([found[name] for found in by_species], axis=-1) for name in by_species[0]}


def measure(hunt: HuntDesign, outcome: HuntOutcome) -> Values:
    """Every one of `COLUMNS`, by replicate."""
    demand = hunt.demand
    by_species = [one.deaths.landed.sum(axis=2) for one in outcome.species]  # each by [replicate, year]
    strikes = np.stack(by_species, axis=-1)
    tonnes = demand.tonnes(strikes)  # [replicate, year]
    share_met = tonnes / demand.need
    return _of_each_species(hunt, outcome) | {
        "tonnes": _to_the_final_year(tonnes),
        "strikes": _to_the_final_year(strikes),
        "allotted": _to_the_final_year(outcome.allotted),
        "mean_strikes": np.column_stack([yearly.mean(axis=1) for yearly in by_species]),
        "need_satisfaction": share_met.mean(axis=1),
        "need_satisfaction_20": share_met[:, :SHORT_TERM_YEARS].mean(axis=1),
        "need_allotted": (demand.tonnes(outcome.allotted) / demand.need).mean(axis=1),
        "years_held": was_held(outcome.asked, outcome.allotted).sum(axis=1),
    }
