"""The parameters of one hypothesis: their names, bounds and fixed values."""

from collections.abc import Sequence
from typing import NamedTuple

from egi.errors import InputError, suggest
from egi.methods.multistock.model.stock import MultistockStock, ParameterChoice

SELECTIVITY = {"a50_m": "a50", "a50_f": "a50", "width_m": "width", "width_f": "width"}
_SHARES = ("mixing", "dispersal", "reporting")  # the families that cannot be above 1
_MAY_BE_ZERO = ("mixing", "dispersal", "a50")


class OceanParameter(NamedTuple):
    name: str
    family: str  # one of the keys of `stock.bounds`
    bounds: tuple[float, float]
    value: float | None  # if it is fixed


def families(stock: MultistockStock, factors: Sequence[str]) -> dict[str, str]:
    """The family of each parameter of any hypothesis, by name. `factors` are those in the mixing table."""
    named = [(f"K_{name}", "K") for name in stock.stocks]
    named += [(name, "mixing") for name in factors]
    named += [(name, "dispersal") for name in stock.dispersal]
    named += [(rate, "reporting") for rate in stock.tag_reporting.values() if isinstance(rate, str)]
    named += SELECTIVITY.items()
    found: dict[str, str] = {}
    for name, family in named:
        if found.setdefault(name, family) != family:
            raise InputError(f"stock: '{name}' names both a {found[name]} parameter and a {family} one. Rename one.")
    for name in stock.parameters:
        if name not in found:
            raise InputError(f"stock.parameters.{name}: no such parameter. {suggest(name, list(found))}")
    return found


def impossibility(family: str, value: float) -> str | None:
    """Why no parameter of the family can have that value, if none can."""
    if value < 0:
        return "it cannot be negative"
    if value == 0 and family not in _MAY_BE_ZERO:
        return "it must be above zero"
    if value > 1 and family in _SHARES:
        return "it is a share, so it cannot be above 1"
    return None


def parameter(stock: MultistockStock, name: str, family: str) -> OceanParameter:
    choice = stock.parameters.get(name) or ParameterChoice()
    bounds = choice.bounds or getattr(stock.bounds, family) or (1.0, float(stock.biology.last_age))
    if family in _SHARES and bounds[1] > 1:
        key = f"parameters.{name}.bounds" if choice.bounds else f"bounds.{family}"
        raise InputError(f"stock.{key}: {name} is a share, so its upper bound cannot be above 1.")
    if choice.value is not None and (reason := impossibility(family, choice.value)):
        raise InputError(f"stock.parameters.{name}.value={choice.value:g}: {reason}.")
    return OceanParameter(name, family, bounds, choice.value)
