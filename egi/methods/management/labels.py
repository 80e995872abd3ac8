"""What the analyses and the pages agree on: the dimensions of the results on catch limits."""

from egi.engine.labels import FRACTION, Dimensions

SHORT_TERM_YEARS = 20  # the span of the statistic `need_satisfaction_20`

axes = Dimensions(
    {
        "area": ("area", None),
        "catch_year": ("year of the catch", "year"),
        "cause": ("way in which people killed the whales", None),
        "component": ("part of the population", None),
        "quantile": ("share of replicates with a lower value", FRACTION),
        "replicate": ("index of the replicate", None),
        "step": ("rule, in the order applied", None),
        "survey": ("index of the estimate", None),
        "attempt": ("index of the value tried", None),
    }
)
