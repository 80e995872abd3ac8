"""The dimensions of the multi-stock model's results."""

from egi.engine.labels import Dimensions

SEXES = ("male", "female")
SOURCES = ("surveys", "tags", "ages")

axes = Dimensions(
    {
        "age": ("age; the last includes all older whales", "year"),
        "age_sample": ("index of the aged catch of one year, sub-area and sex", None),
        "area": ("sub-area", None),
        "quantile": ("share of the replicates with a lower value", "1"),
        "recovery": ("index of the release, year and sub-area with any recovery", None),
        "source": ("source of data in the objective", None),
        "start": ("starting point: 0 is the neutral one, the rest are scattered", None),
        "stock": ("breeding stock", None),
        "survey": ("index of the survey", None),
    }
)
