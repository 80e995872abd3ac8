"""What the analyses and the pages agree on: the dimensions, groups and units of a hunt's results."""

from egi.engine.labels import Dimensions
from egi.methods.management import labels

TONNES = "t"
YEARLY_TONNES = "t/year"
AS_SET = "evaluation"  # the group of the hunt with the flexibility that its file gives
ALTERNATIVE = "alternative"  # and with the other

axes = Dimensions(labels.axes.meanings | {"species": ("species", None)})


def group_of(species: str) -> str:
    """The group that holds what that species' own run would."""
    return f"species/{species}"
