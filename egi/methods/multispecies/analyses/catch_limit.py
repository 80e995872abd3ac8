"""`analysis=catch_limit`: each species' limit today, the tonnes that they make, and the shortfall."""

from functools import partial

import numpy as np

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.jobs import Explained
from egi.engine.labels import WHALES
from egi.engine.work import Work
from egi.errors import EgiError
from egi.methods.management.analyses import catch_limit, own_code
from egi.methods.management.analyses.common import LimitSettings
from egi.methods.multispecies.analyses.replay import check_replay, replay
from egi.methods.multispecies.labels import ALTERNATIVE, TONNES, YEARLY_TONNES, axes, group_of
from egi.methods.multispecies.model.allocation import ROUNDING, Demand, held_to_limits
from egi.methods.multispecies.model.own_allocation import allocator_for
from egi.methods.multispecies.model.statistics import was_held
from egi.methods.multispecies.study import HuntStudy, about
from egi.schema import Option


def check(study: HuntStudy, settings: Option) -> Size:
    """Raises InputError for whatever would stop the run, which needs no room to speak of."""
    if isinstance(settings, LimitSettings):
        check_replay(study, settings)
    study.first_year()
    for one in study.species:
        with about(one.name):
            catch_limit.check(one.study, one.settings)
    return Size()


def _asked(study: HuntStudy, demand: Demand, open_strikes: np.ndarray, is_flexible: bool) -> np.ndarray:
    allocate = allocator_for(demand, is_flexible, study.own_allocation, range(1), study.seed)
    return allocate(demand.first_year, open_strikes)


def _limits_of_species(study: HuntStudy, settings: LimitSettings, work: Work) -> list[Group]:
    """Each species' own `catch_limit`."""
    found = []
    for one in study.species:
        try:
            found.append(catch_limit.run(one.study, one.settings, work.under(group_of(one.name))))
        except EgiError as error:
            if settings.replay and error.__cause__:
                raise error.__cause__ from None
            raise EgiError(f"Species {one.name}: {error}") from error.__cause__
    return found


def _allocation(study: HuntStudy, demand: Demand, open_strikes: np.ndarray, is_flexible: bool) -> Group:
    try:
        asked = _asked(study, demand, open_strikes, is_flexible)
    except Explained as error:
        raise EgiError(str(error)) from error.__cause__
    (strikes,) = held_to_limits(demand, demand.first_year, open_strikes, asked)
    need = demand.need[0]
    tonnes = demand.tonnes(strikes)
    shortfall = need - tonnes if tonnes < need * (1 - ROUNDING) else 0.0

    group = axes(species=list(demand.species))
    group.attrs = {"year": demand.first_year, "flexibility": int(is_flexible), "held": int(was_held(asked[0], strikes))}
    group.add("strikes", "species", strikes, "strikes allotted in the first year", WHALES)
    group.add("tonnes", "", tonnes, "tonnes that the allotted strikes make", TONNES)
    group.add("shortfall", "", shortfall, "tonnes of the need that they leave unmet", TONNES)
    return group


def run(study: HuntStudy, settings: LimitSettings, work: Work) -> None:
    """Write `/catch_limit`, and `/alternative` with the other flexibility. Raises EgiError if a user's code fails."""
    demand = Demand.of(study.stock, study.first_year(), settings.block, settings.block, settings.need_growth)
    by_species = _limits_of_species(study, settings, work)
    limits = np.array([float(own["limit"]) for own in by_species])
    carried = np.array([float(own["carried"]) if "carried" in own.variables else 0.0 for own in by_species])
    open_strikes = (limits + carried)[None]  # of one replicate

    with_flexibility = partial(_asked, study, demand, open_strikes, is_flexible=True)
    if settings.replay:
        replay(with_flexibility)
    if study.own_allocation:
        own_code.rehearse([study.own_allocation], with_flexibility, work)

    group = _allocation(study, demand, open_strikes, study.stock.flexibility)
    group.add("need", "", demand.need[0], "mean yearly need of the block", YEARLY_TONNES)
    group.add("limit", "species", limits, "safe limit in the first year, without carry-over", WHALES)
    group.add("carried", "species", carried, "unused strikes that may be added to the limit", WHALES)
    group.add("usual_strikes", "species", demand.usual[0], "usual strikes, at that need", WHALES)
    group.add("tonnes_per_strike", "species", demand.tonnes_per_strike, "tonnes that one strike makes", TONNES)
    group.add("limit_tonnes", "", demand.tonnes(open_strikes[0]), "tonnes of every limit and carry-over", TONNES)
    work.write("catch_limit", group)
    work.write(ALTERNATIVE, _allocation(study, demand, open_strikes, not study.stock.flexibility))
