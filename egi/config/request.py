"""The composed values of one run, for a method to take its checked settings from."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from egi.config.composer import Composer
from egi.errors import InputError
from egi.schema import Checked, Option, checked, leaves
from egi.tables.settings import StockBase

StockT = TypeVar("StockT", bound=StockBase)
OptionT = TypeVar("OptionT", bound=Option)


def _resolved(given: Any, base: Path) -> Any:
    """A path or a list of them. Anything else is left for the schema to refuse."""
    if isinstance(given, list):
        return [_resolved(one, base) for one in given]
    return str(base / Path(given).expanduser()) if isinstance(given, str) else given


@dataclass
class Request:
    """Mistakes gather in `problems`, so that all are told at once. A setting with a mistake in it is unusable."""

    composer: Composer
    typed: dict[str, str]  # the user's overrides
    values: dict[str, Any]
    choices: dict[str, Any]  # by group, the name of its option
    seed: int = 0
    problems: list[str] = field(default_factory=list)

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError(*self.problems)

    def was_typed(self, key: str) -> bool:
        """By itself, or as part of a mapping."""
        return any(f"{key}.".startswith(f"{given}.") for given in self.typed if given not in self.composer.groups)

    def resolve_paths(self, group: str, schema: type[Option]) -> None:
        """Paths in a file are relative to it or its `folder`, and those on the command line to the working folder."""
        values = self.values[group]
        folder = self.composer.file(group, self.choices[group]).parent
        if schema.is_path("folder") and values.get("folder") is not None:
            base = Path.cwd() if self.was_typed(f"{group}.folder") else folder
            folder = base / Path(str(values["folder"])).expanduser()
            values["folder"] = str(folder)
            if not folder.is_dir():
                self.problems.append(f"{group}.folder: {folder} is not a folder.")
        for dotted, holder, key in leaves(values):
            if schema.is_path(dotted):
                base = Path.cwd() if self.was_typed(f"{group}.{dotted}") else folder
                holder[key] = _resolved(holder[key], base)

    def stock(self, schema: type[StockT]) -> StockT:
        """Its mistakes are put down to its file, unless the user has overridden some of it."""
        self.resolve_paths("stock", schema)
        problems: list[str] = []
        stock = checked(schema, self.values["stock"] | {"name": self.choices["stock"]}, "stock", problems)
        if not any(key.startswith("stock.") for key in self.typed):
            file = self.composer.file("stock", self.choices["stock"])
            problems = [f"{file}: {problem}" for problem in problems]
        self.problems += problems
        return stock

    def chosen(self, group: str, schema: type[OptionT], default: str | None = None) -> OptionT:
        """The group's chosen option, or else `default`, with the user's overrides."""
        name = self.choices.get(group) or default
        if name is None:
            raise InputError(f"Choose a {group} with {group}=, from: {', '.join(self.composer.names(group))}.")
        values = self.values.get(group) or {}
        if not self.choices.get(group):
            values = self.composer.option(group, name) | values
        return checked(schema, values | {"name": name}, group, self.problems)

    def option(self, group: str, name: str, schema: type[OptionT]) -> OptionT:
        """Any option of the group, as its file has it."""
        return checked(schema, self.composer.option(group, name), f"{group} {name}", self.problems)

    def top_level(self, schema: type[Checked]) -> Checked:
        """Those of the keys outside any group that the schema has."""
        values = {key: self.values[key] for key in schema.model_fields if key in self.values}
        return checked(schema, values, "", self.problems)
