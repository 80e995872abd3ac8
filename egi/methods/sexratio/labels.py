"""The dimensions of the sex-ratio method's results."""

from egi.engine.labels import FRACTION, PER_YEAR, WHALES, Dimensions

axes = Dimensions(
    {
        "fishery": ("fishery", None),
        "inner": ("index of the inner data set", None),
        "K": ("carrying capacity, ages 1+", WHALES),
        "level": ("confidence level", FRACTION),
        "outer": ("index of the outer data set", None),
        "slope": ("trend added to the female share", PER_YEAR),
        "status": ("outcome of the fits to a data set", None),
        "stratum": ("stratum, assessed as a population of its own", None),
    }
)
