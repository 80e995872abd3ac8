"""The dimensions that results use, and what each means."""

from typing import Any

import numpy as np

from egi.engine.group import Group

WHALES, FRACTION, PER_YEAR = "whales", "1", "1/year"

_MEANINGS: dict[str, tuple[str, str | None]] = {
    "area": ("area", None),
    "boundary": ("boundary between neighbouring areas, west to east", None),
    "case": ("case", None),
    "catch": ("yearly catch of the scenario: at its start, or the mean of a schedule", "whales/year"),
    "chain": ("Markov chain", None),
    "component": ("part of the population", None),
    "cpue_point": ("index of the CPUE point", None),
    "draw": ("draw of the chain", None),
    "end": ("end of a range", None),
    "fishery": ("fishery", None),
    "index": ("series of surveys or CPUE", None),
    "inner": ("index of the inner data set", None),
    "K": ("carrying capacity, ages 1+", WHALES),
    "level": ("confidence level", FRACTION),
    "mark_year": ("year of marking or recapture", "year"),
    "marked_in": ("area where the whales were marked", None),
    "other_parameter": ("parameter", None),
    "outer": ("index of the outer data set", None),
    "parameter": ("parameter", None),
    "peel": ("number of years of data dropped", None),
    "point": ("index of the point", None),
    "quantile": ("posterior probability of a lower value", FRACTION),
    "quantity": ("quantity", None),
    "replicate": ("index of the simulated data set", None),
    "row": ("row of the file", None),
    "sample": ("index of the posterior draw, chain after chain", None),
    "series": ("CPUE series", None),
    "sex": ("sex", None),
    "slope": ("trend added to the female share", PER_YEAR),
    "source": ("source of data in the likelihood", None),
    "start": ("starting point: 0 is the neutral one, the rest are jittered", None),
    "status": ("outcome of the fits to a data set", None),
    "stratum": ("stratum, assessed as a population of its own", None),
    "survey": ("index of the survey", None),
    "year": ("calendar year; abundance is at its start", "year"),
}


def axes(**labels: Any) -> Group:
    """A group with these dimensions. A whole number stands for that many indices."""
    group = Group()
    for dim, values in labels.items():
        values = (
            np.arange(values)
            if isinstance(values, int)
            else np.asarray(values, None if len(values) else getattr(values, "dtype", str))
        )
        group.add(dim, dim, values, *_MEANINGS[dim])
    return group
