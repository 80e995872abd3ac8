"""Settings and data that can have no effect on a model, so that none is passed over in silence."""

import numpy as np

from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.state import RANGE
from egi.methods.spatial.model.stock import Case
from egi.tables.table import name_key

_ONE_AREA = "the stock has one area"
_NO_MARKS = "no marks are fitted"
_NO_MORTALITY = "logistic dynamics use natural mortality only for marks, and none are fitted"


def _departures(case: Case) -> list[str]:
    """The keys in which a case differs from the stock file."""
    departures = case.model_dump(exclude={"name"}, exclude_defaults=True)
    if not case.sample_all_movements:  # false and null mean the same
        departures.pop("sample_all_movements", None)
    return list(departures)


def _idle_case_keys(model: SpatialModel) -> dict[str, str]:
    """Each departure that changes nothing, with the reason."""
    stock = model.stock
    reasons = {}
    if not (stock.files.marks and stock.files.recaptures):
        reasons["use_marks"] = "the stock does not have both a marks and a recaptures table"
    if not model.data.marks.placed.size:
        reasons |= dict.fromkeys(("mark_loss", "mark_detection"), _NO_MARKS)
    if "natural_mortality" not in model.names:
        reasons["natural_mortality"] = _NO_MORTALITY
    if stock.biology.is_logistic:
        reasons["movement_by_sex"] = "logistic dynamics have no sexes"
    if len(stock.areas) == 1:
        about_areas = "estimate_all_movements", "sample_all_movements", "movement_by_sex", "density"
        reasons |= dict.fromkeys(about_areas, _ONE_AREA)
    return {key: reasons[key] for key in _departures(model.case) if key in reasons}


def why_case_is_idle(model: SpatialModel) -> str | None:
    """The reason, if the case departs from the stock file and yet changes nothing at all."""
    idle = _idle_case_keys(model)
    if not idle or len(idle) < len(_departures(model.case)):
        return None
    return ", and ".join(dict.fromkeys(idle.values()))


def _idle_stock_keys(model: SpatialModel) -> dict[str, str]:
    """Those that a reader of the stock file would take to be at work."""
    stock, data = model.stock, model.data
    reasons = {}
    if "natural_mortality" not in model.names and model.case.use_marks:
        reasons["natural_mortality"] = _NO_MORTALITY
    if not len(data.survey_year):
        reasons["added_cv"] = "it adds to the variance of surveys alone, and there are none"
    if not data.catch_ranges[:, RANGE].any():
        reasons["catch_position"] = "no row of the catch table has a 'high' above its catch"
    if not stock.mortality_events:
        reasons["mortality_event"] = "stock.mortality_events names no year"
    return {name: reasons[name_key(name)] for name in stock.parameters if name_key(name) in reasons}


def idle_settings(model: SpatialModel) -> list[str]:
    """A warning for each setting of the stock, case or variant that has no effect."""
    idle = {f"stock.parameters.{key}": reason for key, reason in _idle_stock_keys(model).items()}
    idle |= {f"case.{key}": reason for key, reason in _idle_case_keys(model).items()}
    variant = model.variant
    if model.stock.biology.is_logistic and not variant.recruitment_delay and not variant.surveys_count_double:
        idle["variant.recruitment_delay"] = "logistic dynamics have no ages"
    if model.case.alternative:
        alternative = model.stock.alternatives[model.case.alternative]
        for series in alternative.cpue_sigma:
            if not alternative.cpue or series not in model.data.series:
                key = f"stock.alternatives.{model.case.alternative}.cpue_sigma.{series}"
                idle[key] = "the alternative has no CPUE series of exactly that name"
    return [f"{key} has no effect: {reason}." for key, reason in idle.items()]


def impossible_recaptures(model: SpatialModel) -> list[str]:
    """A warning if whales were recaptured where this case's catches have none of their sex."""
    marks = model.data.marks
    years = marks.first_year + np.arange(len(marks.placed))
    caught = model.structure.catches[years] > 0  # [year, sex, area]
    if model.structure.logistic:
        caught[:] = caught.any(axis=1, keepdims=True)
    is_impossible = marks.recaptured.any(axis=1) & ~caught
    if not is_impossible.any():
        return []
    listed = ", ".join(str(model.stock.first_year + year) for year in years[is_impossible.any(axis=(1, 2))])
    return [
        (
            f"Case {model.case.name} has recaptures in {listed} with no catch of their sex in their area. The fit"
            " cannot use them, and its -ln L and AIC mean nothing. Mend the catches, or remove those recaptures."
        )
    ]
