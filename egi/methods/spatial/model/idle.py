"""Settings and data that can have no effect on a model, so that none is passed over in silence."""

from egi.methods.spatial.kinds import KINDS
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.parameters import is_of_a_series
from egi.methods.spatial.model.state import RANGE
from egi.methods.spatial.model.stock import Case
from egi.notices import Notice, serious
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
    if not model.data.marks.are_fitted:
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
    stock = model.stock
    data = model.data
    reasons = {}
    if "natural_mortality" not in model.names and model.case.use_marks:
        reasons["natural_mortality"] = _NO_MORTALITY
    if not len(data.surveys.year):
        reasons["added_cv"] = "it adds to the variance of surveys alone, and there are none"
    elif "added_cv" not in data.surveys.added_cv:
        reasons["added_cv"] = "every survey's source has an added CV of its own"
    families = {parameter.family for parameter in model.parameters}
    if "q" not in families:
        reasons["q"] = "the stock has no table of cpue"
    if "sigma" not in families:
        reasons["sigma"] = "no CPUE series has sigma: estimate"
    for name in stock.parameters:
        if is_of_a_series(name) and name not in model.names:
            reasons[name_key(name)] = "this case has no CPUE series or source of surveys that it applies to"
    if not data.catch_ranges[:, RANGE].any():
        reasons["catch_position"] = "no row of the catch table has a 'high' above its catch"
    if not stock.mortality_events:
        reasons["mortality_event"] = "stock.mortality_events names no year"
    for kind in KINDS:
        for name in kind.parameters.keys() - model.names:
            reasons[name] = f"the stock has no table of {kind.name}"
    return {name: reasons[name_key(name)] for name in stock.parameters if name_key(name) in reasons}


def idle_settings(model: SpatialModel) -> list[Notice]:
    """A warning for each setting of the stock, case or variant that has no effect."""
    idle = {f"stock.parameters.{key}": reason for key, reason in _idle_stock_keys(model).items()}
    idle |= {f"case.{key}": reason for key, reason in _idle_case_keys(model).items()}
    variant = model.variant
    if model.stock.biology.is_logistic and not variant.recruitment_delay and not variant.surveys_count_double:
        idle["variant.recruitment_delay"] = "logistic dynamics have no ages"
    if model.case.alternative:
        alternative = model.stock.alternatives[model.case.alternative]
        for series in alternative.cpue_sigma:
            if not alternative.cpue or series not in model.data.indices.series:
                key = f"stock.alternatives.{model.case.alternative}.cpue_sigma.{series}"
                idle[key] = "the alternative has no CPUE series of exactly that name"
    return [
        serious("setting_without_effect", f"{key} has no effect: {reason}.", key=key) for key, reason in idle.items()
    ]


def notices_of_data(model: SpatialModel) -> list[Notice]:
    """Whatever is amiss with the observations of any kind, given this case's catches."""
    return [notice for kind in model.data.kinds for notice in kind.notices(model.case, model.structure.catches)]
