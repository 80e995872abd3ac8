"""Priors and values that lie outside their bounds, which usually means that one of the two is a slip."""

from typing import NamedTuple

from egi.methods.spatial.model.parameters import SpatialParameter, entries_of
from egi.methods.spatial.model.stock import SpatialStock
from egi.tables.table import name_key


class Conflict(NamedTuple):
    key: str
    message: str
    prevents_sampling: bool


def _of_prior(key: str, parameter: SpatialParameter) -> list[Conflict]:
    if parameter.prior is None:
        return []
    distance = parameter.prior.distance_outside(parameter.lower, parameter.upper)
    if not distance > 1:
        return []
    message = (
        f"{key}: the prior is centred {distance:,.1f} standard deviations outside its bounds, {parameter.lower:g} to"
        f" {parameter.upper:g}, so the bounds and not the prior would set it. Change the prior, or give bounds that"
        " hold it."
    )
    if parameter.prior.distribution == "lognormal":
        message += " A lognormal's mean and sd are those of the logarithm."
    return [Conflict(key, message, prevents_sampling=distance > 3)]


def _of_value(key: str, parameter: SpatialParameter) -> list[Conflict]:
    if parameter.value is None or parameter.lower <= parameter.value <= parameter.upper:
        return []
    bounds = f"{parameter.lower:g} to {parameter.upper:g}"
    message = f"{key}: the value {parameter.value:g} lies outside its bounds, {bounds}."
    return [Conflict(key, message, prevents_sampling=False)]


def conflicts(stock: SpatialStock, parameters: tuple[SpatialParameter, ...]) -> list[Conflict]:
    entries = entries_of(stock)
    found = []
    for parameter in parameters:
        written_as = parameter.name if name_key(parameter.name) in entries else parameter.family
        key = f"stock.parameters.{written_as}"
        entry = entries.get(name_key(written_as), {})
        found += _of_prior(key, parameter)
        # Bounds that the user never wrote say nothing of a fixed value.
        gives_value_and_bounds = entry.get("bounds") and entry.get("value") is not None
        if parameter.prior is not None or gives_value_and_bounds:
            found += _of_value(key, parameter)
    return list(dict.fromkeys(found))
