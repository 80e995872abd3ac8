"""What setting a limit and testing a rule share: the managed areas, the need, and replaying one call of a rule."""

import pickle
from typing import Annotated

import numpy as np
from pydantic import Field

from egi.custom.code import own_global_generators
from egi.errors import EgiError, InputError
from egi.methods.management.model.evidence import Evidence, Records, records_of
from egi.methods.management.model.procedures import CatchLimitAlgorithm, Need, OwnRule, Procedure
from egi.methods.spatial.model.model import Model
from egi.methods.spatial.model.tables import area_indices
from egi.schema import Count, NotNegative, Option, Several


class Settings(Option):
    paths = ("posterior", "replay")  # neither can change a number

    need: NotNegative | None
    block: Count
    managed: Several[str] | None
    replay: Annotated[str, Field(pattern=r"^\d+:-?\d+$")] | None


def managed_areas(model: Model, settings: Settings, hunted: dict[str, float] | None) -> np.ndarray:
    """Those named; or those where the catch is to be taken; or all."""
    names = settings.managed or [
        name for name, share in (hunted or model.stock.future_catch.areas or {}).items() if share
    ]
    managed = np.full(len(model.stock.areas), not names)
    try:
        for name in names:
            managed[area_indices(name, model.stock)] = True
    except ValueError as error:
        key = "analysis.managed" if settings.managed else "analysis.areas" if hunted else "stock.future_catch.areas"
        raise InputError(f"{key}: {error}") from None
    return managed


def require_need(procedure: Procedure, settings: Settings) -> None:
    if isinstance(procedure, Need) and settings.need is None:
        raise InputError("procedure=need takes the need as its limit. Give it as analysis.need, in whales a year.")


def records_for(model: Model, managed: np.ndarray, procedure: Procedure) -> Records:
    records, names = records_of(model, managed), " and ".join(np.array(model.stock.areas)[managed])
    if procedure.needs_surveys and not len(records.estimates):
        others = f" The surveys of {', '.join(map(str, records.unused))} do not add up to one." * bool(records.unused)
        advice = " analysis.managed chooses other areas." * (len(managed) > 1)
        raise InputError(
            f"procedure={procedure.name} needs a survey estimate of {names} from before {model.first_future_year}, and"
            f" stock '{model.stock.name}' has none.{others}{advice}"
        )
    return records


def can_cascade(procedure: Procedure, records: Records, managed: np.ndarray) -> bool:
    """That takes a survey of each managed area alone."""
    is_wanted = isinstance(procedure, CatchLimitAlgorithm) and procedure.cascade
    return is_wanted and len(set(records.area_surveys[:, 1])) == managed.sum() > 1


def replay_target(procedure: Procedure, settings: Settings) -> tuple[int, int] | None:
    if settings.replay and not isinstance(procedure, OwnRule):
        raise InputError("analysis.replay is for a rule of your own.")
    return (int(settings.replay.split(":")[0]), int(settings.replay.split(":")[1])) if settings.replay else None


def replay(procedure: Procedure, evidence: Evidence) -> None:
    """Call the rule with nothing to catch its exception."""
    assert isinstance(procedure, OwnRule)
    print(evidence.history(0))
    with own_global_generators():
        found = procedure.call(pickle.loads(procedure.code[0]), evidence, 0)
    raise EgiError(f"On that history the rule returned {found!r}. Repeat the command without analysis.replay.")
