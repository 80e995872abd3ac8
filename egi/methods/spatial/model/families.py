"""The families of parameters of the population model. A kind of data may have further ones."""

from typing import NamedTuple


class Family(NamedTuple):
    """Parameters that mean the same, such as the K of each area."""

    meaning: str
    units: str
    bounds: tuple[float, float]  # unless the stock file gives others
    possible: tuple[float, float]  # the widest bounds that the stock file may give
    value: float | None = None  # at which it is fixed, unless the stock file mentions it
    log_offset: float | None = None  # if set, the optimiser moves ln(parameter + this)


POPULATION_FAMILIES = {
    "K": Family("pristine number of recruited whales", "whales", (100, 200_000), (1, 1e8), log_offset=0.0),
    "abundance": Family("whales aged 1+ in the stated year", "whales", (10, 200_000), (1, 1e8), log_offset=0.0),
    "r": Family("largest rise in calves per mature female", "1/year", (0, 0.383), (0, 10)),
    "growth_rate": Family("greatest yearly rate of increase", "1/year", (0, 0.118), (0, 1)),
    "eastward": Family("share of recruits that move east, λ", "1/year", (0.0001, 0.2), (0, 1), log_offset=0.005),
    "natural_mortality": Family("natural mortality rate, M", "1/year", (0.0001, 0.2), (1e-6, 1), log_offset=1e-9),
    "mark_loss": Family("rate of mark loss and mark-induced death, τ", "1/year", (0, 0.8), (0, 10), value=0.0),
    "mark_detection": Family("share of caught marks that are noticed, ξ", "1", (0.2, 1), (1e-6, 1), value=1.0),
    "initial_depletion": Family("share of K in the first year", "1", (0.01, 1), (1e-4, 2), value=1.0, log_offset=1e-9),
    "added_cv": Family("CV whose variance adds to every survey's", "1", (0, 1), (0, 3), value=0.0),
    "density_exponent": Family("exponent of the density dependence", "1", (1, 11.2), (0.01, 100), log_offset=1e-9),
    "msyl": Family("recruits at maximum sustainable yield, over K", "1", (0.5, 0.8), (0.4, 0.95)),
    "catch_position": Family("place of the catch between its low and high series", "1", (0, 1), (0, 1), value=0.0),
    "catch_multiplier": Family("whales killed for each in the catch table", "1", (0.5, 5), (0, 100), value=1.0),
    "process_sd": Family("standard deviation of the yearly process error", "1", (0, 0.3), (0, 2), value=0.0),
    "process_variance": Family("variance of the yearly process error", "1", (0, 0.09), (0, 4), value=0.0),
    "mortality_event": Family("share of all whales that the event kills", "1", (0, 0.5), (0, 0.99)),
}
