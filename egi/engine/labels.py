"""The dimensions that results use, and what each means."""

from typing import Any

import numpy as np

from egi.engine.group import Group

# Units.
WHALES = "whales"
FRACTION = "1"
PER_YEAR = "1/year"

Meanings = dict[str, tuple[str, str | None]]
"""By dimension, its long name and its units."""

_COMMON: Meanings = {
    "parameter": ("parameter", None),
    "peel": ("number of years of data dropped", None),
    "quantity": ("quantity", None),
    "replicate": ("index of the simulated data set", None),
    "row": ("row of the file", None),
    "sex": ("sex", None),
    "year": ("calendar year; abundance is at its start", "year"),
}


class Dimensions:
    """Makes groups with labelled dimensions. A whole number stands for that many indices.

    >>> axes = Dimensions({"fleet": ("fleet", None)})
    >>> axes(fleet=["shore", "pelagic"], replicate=3)["replicate"]
    array([0, 1, 2])
    """

    def __init__(self, meanings: Meanings) -> None:
        self.meanings = _COMMON | meanings

    def __call__(self, **labels: Any) -> Group:
        group = Group()
        for dim, values in labels.items():
            if isinstance(values, int):
                values = np.arange(values)
            elif not len(values) and not hasattr(values, "dtype"):
                values = np.array([], str)  # an empty list is one of names
            group.add(dim, dim, values, *self.meanings[dim])
        return group
