"""Checked settings: the base class, the usual kinds of value, and messages that name the key."""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from egi.errors import suggest

T = TypeVar("T")
Checked = TypeVar("Checked", bound=BaseModel)


def _distinct(value: Any) -> Any:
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
        return any(fnmatchcase(key, pattern) and key.count(".") == pattern.count(".") for pattern in cls.paths)

    @model_validator(mode="before")
    @classmethod
    def _as_yaml_means_it(cls, given: Any) -> Any:
        """A heading with nothing under it is empty, and `yes` is not the number 1."""
        if not isinstance(given, dict):
            return given
        fields = cls.model_fields
        return {
            key: str(value)
            if isinstance(value, bool) and key in fields and "bool" not in str(fields[key].annotation).lower()
            else value
            for key, value in given.items()
            if not (value is None and key in fields and fields[key].default_factory)
        }


class Option(Schema):
    """One option of a configuration group, such as a stock or an analysis."""

    name: str


def leaves(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, dict[str, Any], str]]:
    """Each value's dotted key, the mapping that holds it, and its key there."""
    for key, value in settings.items():
        yield from leaves(value, f"{prefix}{key}.") if isinstance(value, dict) else [(f"{prefix}{key}", settings, key)]


def flatten(settings: dict[str, Any]) -> dict[str, Any]:
    """With dotted keys.

    >>> flatten({"trial": {"K": 75000}, "seed": 1})
    {'trial.K': 75000, 'seed': 1}
    """
    return {dotted: holder[key] for dotted, holder, key in leaves(settings)}


def _known_keys(schema: type[BaseModel], location: tuple) -> list[str]:
    """The keys allowed beside an unknown one."""
    pending: list[Any] = [schema]
    for part in location[:-1]:
        found = pending[0]
        if part in found.model_fields:
            pending = [found.model_fields[part].annotation]
            while not (isinstance(pending[0], type) and issubclass(pending[0], BaseModel)):
                pending = [*getattr(pending[0], "__args__", ()), *pending[1:]]
    return list(pending[0].model_fields)


def checked(schema: type[Checked], values: Any, key: str, problems: list[str]) -> Checked:
    """The values as `schema`. Each mistake goes to `problems` under its full key; the result is then unusable."""
    try:
        return schema.model_validate(values)
    except ValidationError as failure:
        seen = set()
        for error in failure.errors():
            parts = [
                str(part)
                for part in error["loc"]
                if "[" not in str(part) and "constrained-" not in str(part) and part != "str"
            ]
            name = ".".join(filter(None, [key, *parts]))
            if error["type"] == "extra_forbidden":
                problem = f"{name}: no such key. {suggest(parts[-1], _known_keys(schema, error['loc']))}"
            elif error["type"] == "missing":
                problem = f"{name} is missing."
            else:
                given = "" if isinstance(error["input"], dict) else f"={error['input']}"
                reason = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
                problem = f"{name}{given}: {reason}."
            if name not in seen:
                seen.add(name)
                problems.append(problem)
        return schema.model_construct()
