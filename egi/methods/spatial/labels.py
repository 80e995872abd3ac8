"""The dimensions of the multi-area model's results."""

from egi.engine.labels import FRACTION, Dimensions

SEXES = ("male", "female")

axes = Dimensions(
    {
        "area": ("area", None),
        "boundary": ("boundary between neighbouring areas, west to east", None),
        "case": ("case", None),
        "catch": ("yearly catch of the scenario: at its start, or the mean of a schedule", "whales/year"),
        "chain": ("Markov chain", None),
        "component": ("part of the population", None),
        "cpue_point": ("index of the CPUE point", None),
        "draw": ("draw of the chain", None),
        "end": ("end of a range", None),
        "index": ("series of observations", None),
        "mark_year": ("year of marking or recapture", "year"),
        "marked_in": ("area where the whales were marked", None),
        "other_parameter": ("parameter", None),
        "point": ("index of the point", None),
        "quantile": ("posterior probability of a lower value", FRACTION),
        "sample": ("index of the posterior draw, chain after chain", None),
        "series": ("CPUE series", None),
        "source": ("source of data in the likelihood", None),
        "start": ("starting point: 0 is the neutral one, the rest are jittered", None),
    }
)
