"""The dimensions and grades of the multi-stock model's results."""

from egi.engine.labels import Dimensions

SEXES = ("male", "female")
SOURCES = ("surveys", "tags", "ages")
STATISTICS = ("final_depletion", "lowest_over_unfished")  # by which a variant is judged
GRADES = ("unacceptable", "borderline", "acceptable")
CLEAR_ERRORS = 2.0  # a grade is in doubt if so many Monte Carlo errors could change it

axes = Dimensions(
    {
        "age": ("age; the last includes all older whales", "year"),
        "age_sample": ("index of the aged catch of one year, sub-area and sex", None),
        "area": ("sub-area", None),
        "census_year": ("calendar year, at whose start the whales are counted", "year"),
        "period": ("years of the future that a mean is over", None),
        "quantile": ("share of the replicates with a lower value", "1"),
        "recovery": ("index of the release, year and sub-area with any recovery", None),
        "source": ("source of data in the objective", None),
        "start": ("starting point: 0 is the neutral one, the rest are scattered", None),
        "statistic": ("statistic of conservation", None),
        "stock": ("breeding stock", None),
        "survey": ("index of the survey", None),
        "tuning": ("median final depletion to which the Catch Limit Algorithm is tuned", "1"),
        "variant": ("management variant", None),
    }
)
