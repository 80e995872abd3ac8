"""Checked settings: the base class, the usual kinds of value, and messages that name the key."""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from egi.errors import UnknownKey, suggest

T = TypeVar("T")
Checked = TypeVar("Checked", bound=BaseModel)
_PLAIN_REASONS = {  # by pydantic's type of error, where its own words are a programmer's
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "float_parsing": "must be a number",
    "bool_parsing": "must be true or false",
}


def _distinct(value: Any) -> Any:
    """One value stands for a list of one."""
    values = value if isinstance(value, list) else [value]
    if len(set(map(str, values))) < len(values):
        raise ValueError("a value is listed twice")
    return values


Year = Annotated[int, Field(ge=1000, le=3000)]
Count = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
OpenShare = Annotated[float, Field(gt=0, lt=1)]
Age = Annotated[int, Field(ge=1, le=100)]
Several = Annotated[list[T], BeforeValidator(_distinct), Field(min_length=1, max_length=1000)]


class Schema(BaseModel):
    """A group of settings in which an unknown key is a mistake."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True)
    paths: ClassVar[tuple[str, ...]] = ()  # patterns of the keys that name files, which a run knows by their contents

    @classmethod
    def is_path(cls, key: str) -> bool:
        """A * in a pattern stands for one part of a dotted key."""
        return any(fnmatchcase(key, pattern) and key.count(".") == pattern.count(".") for pattern in cls.paths)

    @model_validator(mode="before")
    @classmethod
    def _as_yaml_means_it(cls, given: Any) -> Any:
        """A heading with nothing under it is empty, and `yes` is not the number 1."""
        if not isinstance(given, dict):
            return given
        meant = dict(given)
        for key, field in cls.model_fields.items():
            if key not in given:
                continue
            if given[key] is None and field.default_factory:
                del meant[key]
            elif isinstance(given[key], bool) and "bool" not in str(field.annotation).lower():
                meant[key] = str(given[key])
        return meant


class Option(Schema):
    """One option of a configuration group, such as a stock or an analysis."""

    name: str


def leaves(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, dict[str, Any], str]]:
    """Each value's dotted key, the mapping that holds it, and its key there."""
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", settings, key


def flatten(settings: dict[str, Any]) -> dict[str, Any]:
    """With dotted keys.

    >>> flatten({"trial": {"K": 75000}, "seed": 1})
    {'trial.K': 75000, 'seed': 1}
    """
    return {dotted: holder[key] for dotted, holder, key in leaves(settings)}


def _schema_within(annotation: Any) -> type[BaseModel] | None:
    """The first group of settings in a type, such as the Prior in `dict[str, Prior] | None`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    for part in getattr(annotation, "__args__", ()):
        if found := _schema_within(part):
            return found
    return None


def _known_keys(schema: type[BaseModel], location: tuple) -> list[str]:
    """The keys allowed beside an unknown one."""
    for part in location[:-1]:
        if part in schema.model_fields:  # and not a user's own name, or a place in a list
            schema = _schema_within(schema.model_fields[part].annotation) or schema
    return list(schema.model_fields)


def _dotted_key(prefix: str, location: tuple) -> str:
    """Where a key can have several types, pydantic names the one that it tried. The user typed no such part."""
    parts = [prefix] if prefix else []
    for part in map(str, location):
        names_a_type = "[" in part or "constrained-" in part or part == "str"
        if part and not names_a_type:
            parts.append(part)
    return ".".join(parts)


def _problem(schema: type[BaseModel], key: str, error: ErrorDetails) -> str:
    if error["type"] == "extra_forbidden":
        advice = suggest(str(error["loc"][-1]), _known_keys(schema, error["loc"]))
        return UnknownKey(key, f"{key}: no such key. {advice}")
    if error["type"] == "missing":
        return f"{key} is missing."
    reason = _PLAIN_REASONS.get(error["type"])
    if reason is None:
        reason = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if not reason.endswith((".", "?")):
        reason += "."
    if isinstance(error["input"], dict):
        return f"{key}: {reason}"
    return f"{key}={error['input']}: {reason}"


def checked(schema: type[Checked], values: Any, key: str, problems: list[str]) -> Checked:
    """The values as `schema`. Each mistake goes to `problems` under its full key; the result is then unusable."""
    try:
        return schema.model_validate(values)
    except ValidationError as failure:
        first_errors: dict[str, ErrorDetails] = {}
        for error in failure.errors():
            first_errors.setdefault(_dotted_key(key, error["loc"]), error)
        problems += [_problem(schema, dotted, error) for dotted, error in first_errors.items()]
        return schema.model_construct()
