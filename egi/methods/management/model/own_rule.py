"""A user's own function as a procedure."""

import hashlib
import inspect
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field

from egi.custom.package import Package, capture
from egi.custom.released import released_digest
from egi.custom.rule_file import function_in
from egi.custom.rules import OwnCode, Owner, Rules
from egi.methods.management.model.evidence import Evidence
from egi.methods.management.model.procedures import Procedure, Rule
from egi.tables.cells import read_bytes

RESERVED_KEYS = ("name", "rule")  # every procedure has these, so they are keywords only for a function that takes them


def history_of(evidence: Evidence, row: int) -> tuple[Any, ...]:
    """The fields of one replicate's `egi.History`."""
    catches = evidence.catches[row]
    years_with_catch = np.flatnonzero(catches)
    first_catch = years_with_catch[0] if len(years_with_catch) else len(catches)
    catches = catches[first_catch:]
    catch_years = np.arange(evidence.year - len(catches), evidence.year)
    surveys = evidence.surveys
    about_the_limit = evidence.year, evidence.replicates[row], evidence.need
    return *about_the_limit, catch_years, catches, surveys.years, surveys.values[row], surveys.cvs[row]


def _parameters_of(function: Callable[..., Any]) -> list[str]:
    with suppress(TypeError, ValueError):
        return list(inspect.signature(function).parameters)[1:]
    return []


class OwnRule(Procedure):
    """A user's function, from a file or from the caller. Every other key of the procedure is a keyword for it."""

    model_config = ConfigDict(extra="allow")
    paths = ("function",)
    needs_surveys = False
    rule: str = "own"
    function: Annotated[str, Field(pattern=r"^.+\.py:\w+$")] | None = None

    def given(self, reserved: dict[str, Any], function: Callable[..., Any] | None = None) -> "OwnRule":
        """With the values that its file has for `RESERVED_KEYS`, or with the caller's own function."""
        vars(self)["_reserved"] = reserved
        if function:
            vars(self)["_loaded"] = capture(function, {}, "The rule"), []
        return self

    @property
    def file(self) -> Path | None:
        return Path(self.function.rpartition(":")[0]) if self.function else None

    @property
    def source(self) -> bytes:
        return read_bytes(self.file) if self.file else b""

    @contextmanager
    def _function(self) -> Iterator[Callable[..., Any]]:
        assert self.file and self.function
        with function_in(self.file, self.function.rpartition(":")[2]) as function:
            yield function

    @cached_property
    def _loaded(self) -> tuple[Package, list[str]]:
        """With the names of its parameters. It travels with this object once it has been asked for."""
        with self._function() as function:
            return capture(function, {}, f"The rule {self.function}"), _parameters_of(function)

    @property
    def code(self) -> OwnCode:
        package, parameters = self._loaded
        reserved = {key: value for key, value in vars(self).get("_reserved", {}).items() if key in parameters}
        name = Path(self.function).name if self.function else self.name
        return OwnCode(name, package, reserved | (self.model_extra or {}))

    def checksum(self) -> str:
        """With those keywords that a run's identity would leave out: nulls, empty mappings and reserved keys."""
        keywords = self.code.keywords
        unseen = {key: value for key, value in keywords.items() if key in RESERVED_KEYS or _has_a_gap(value)}
        return self._with_source(self.code.package.digests["function"] + json.dumps(unseen, sort_keys=True))

    def released_checksum(self) -> str:
        """As egi 0.2.0 worked it out."""
        if not self.file or any(key in RESERVED_KEYS or _has_a_gap(one) for key, one in self.code.keywords.items()):
            return ""
        with self._function() as function:
            return self._with_source(released_digest(function))

    def _with_source(self, digest: str) -> str:
        return hashlib.sha256(self.source.replace(b"\r\n", b"\n") + digest.encode()).hexdigest()

    @property
    def deaths_allowed_for(self) -> float:
        given = (self.model_extra or {}).get("other_deaths")
        return float(given) if isinstance(given, int | float) and given > 0 else 0.0

    def start(self, replicates: range, seed: int, group: int = 0) -> Rule:
        rules = Rules(self.code, [Owner(seed, replicate, group) for replicate in replicates])
        return lambda evidence: rules.limits(partial(history_of, evidence))

    def start_replay(self, replicate: int, seed: int, year: int) -> Rule:
        """As `start`, for one replicate, but the call for `year` is the last, and nothing catches its exception."""
        rules = Rules(self.code, [Owner(seed, replicate, 0)])

        def rule(evidence: Evidence) -> np.ndarray:
            if evidence.year == year:
                rules.replay(history_of(evidence, 0))
            return rules.limits(partial(history_of, evidence))

        return rule


def _has_a_gap(value: Any) -> bool:
    """Whether it is, or holds, a null or an empty mapping."""
    if isinstance(value, dict):
        return not value or any(map(_has_a_gap, value.values()))
    return value is None
