"""From overrides to a plan: one analysis of one study, and what makes two runs the same."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from egi.config.composer import Composer, Functions
from egi.config.documents import read_document
from egi.config.locations import options
from egi.config.overrides import expand
from egi.config.request import Request
from egi.engine.cluster import ClusterSettings
from egi.engine.folder import Claim
from egi.errors import InputError, suggest
from egi.method import Analysis, Method, Study
from egi.methods import method_for, methods
from egi.schema import Option, Schema, checked, flatten
from egi.tables.settings import StockBase

_OWN_GROUPS = ("analysis", "stock", "cluster")


class Root(Schema):
    seed: Annotated[int, Field(ge=0, lt=2**63)]
    out: str | None
    verbose: bool = False


@dataclass(frozen=True)
class Plan:
    method: Method[Any]
    study: Study[StockBase]
    settings: Option  # the analysis' own
    cluster: ClusterSettings
    root: Root
    typed: frozenset[str]

    @property
    def analysis(self) -> Analysis[Any, Any]:
        return self.method.analyses[self.settings.name]

    def prepared(self) -> "Plan":
        return replace(self, study=self.analysis.prepare(self.study, self.settings))

    def resolved(self) -> dict[str, Any]:
        """As plain data, with only what applies to this run."""
        chosen = {"analysis": self.settings, **self.study.options(), "cluster": self.cluster}
        plain = {group: option.model_dump(mode="json") for group, option in chosen.items()}
        return {"seed": self.study.seed, **plain, **self.study.further_settings()}

    @cached_property
    def identity(self) -> dict[str, Any]:
        """Every setting that can change a number, with files known by their contents and not by where they are."""
        chosen = {"analysis": self.settings, **self.study.options()}

        def matters(group: str, _: str, key: str) -> bool:
            return group != "cluster" and not (group in chosen and chosen[group].is_path(key))

        flat = {
            key: value
            for key, value in flatten(self.resolved()).items()
            if value is not None and matters(*key.partition("."))
        }
        return flat | {f"inputs.{name}": checksum for name, checksum in self.study.checksums().items()}

    @property
    def default_name(self) -> str:
        # A correction changes the name, so that the corrected result is computed beside the old one.
        corrected = [one.release for one in self.method.corrections if one.applies(self.settings.name, "0")]
        digest = hashlib.sha256(json.dumps([self.identity, corrected], sort_keys=True).encode()).hexdigest()[:8]
        return "-".join([*self.study.folder_name(self.settings.name), digest])

    def claim(self) -> Claim:
        attrs = {group: option.name for group, option in self.study.options().items()} | {
            "analysis": self.settings.name,
            "config": json.dumps(self.resolved()),
            "seed": self.study.seed,
            "input_checksums": json.dumps(self.study.checksums()),
            "synthetic_data": int(self.study.stock.synthetic),
        }
        defaulted = tuple(key for key in self.method.changed_defaults if key not in self.typed)
        return Claim(
            identity=self.identity,
            attrs=attrs | self.study.provenance(),
            growable=self.method.growable,
            defaulted=defaulted,
            mix_processors=self.cluster.mix_processors,
            added_defaults=self.method.added_defaults,
            as_released=self.study.as_released,
            changes_since=self.study.changes_since,
        )


def _find_method(composer: Composer, values: dict[str, Any], choices: dict[str, Any]) -> Method[Any]:
    kind, name = str(values["stock"].get("kind")), str(values["analysis"].get("name"))
    if method := method_for(kind, name):
        return method
    if not (analyses := [name for one in methods() if one.kind == kind for name in one.analyses]):
        kinds = " or ".join(dict.fromkeys(one.kind for one in methods()))
        raise InputError(f"{composer.file('stock', choices['stock'])}: 'kind' must be {kinds}.")
    raise InputError(
        f"analysis={name} is not for stock '{choices['stock']}', of the {kind} kind. {suggest('', analyses)}"
    )


def _implied_analysis(method: Method[Any], typed: dict[str, str], choices: dict[str, Any]) -> str | None:
    """With no analysis named, choosing in a group that the usual one has no use for can select another."""
    unused = [group for group in typed if choices.get(group) and group not in (*_OWN_GROUPS, *method.keys)]
    selecting = (one.selects for one in methods()) if unused and "analysis" not in typed else ()
    return next((name for selects in selecting for group, name in selects.items() if group in unused), None)


def _check_keys(request: Request, method: Method[Any]) -> None:
    """Of those typed, and of any that a user's file adds at the top level."""
    own = [*_OWN_GROUPS, *Root.model_fields, *method.keys]
    shipped = [*read_document(options("")["config"], False)[1], *request.composer.groups]
    for key in [
        *(key for key, text in request.typed.items() if text != "null" or key not in shipped),
        *(key for key in request.values if key not in shipped),
    ]:
        top, _, rest = key.partition(".")
        if top == "hydra":
            raise InputError(f"{key}: egi chooses its own result folders, so that a run can resume. Set out= instead.")
        if top not in own and any(top in one.keys for one in methods()):
            what = f"stock '{request.choices['stock']}', which is of the {method.kind} kind"
            alike = any(top in one.keys and one.kind == method.kind for one in methods())
            raise InputError(f"{key} does not apply to {'analysis=' + request.choices['analysis'] if alike else what}.")
        if top not in own:
            raise InputError(f"{key}: no such key. {suggest(top, own)}")
        if rest == "name":
            raise InputError(f"{key} cannot be set; choose with {top}=...")


def _analysis_settings(request: Request, schema: type[Option]) -> Option:
    """A shipped file may serve several methods, so it can hold keys that this analysis lacks."""
    values, known = request.values["analysis"], [name for name in schema.model_fields if name != "name"]
    for key in [key for key in values if key not in schema.model_fields]:
        is_typed = any(f"{typed}.".startswith(f"analysis.{key}.") for typed in request.typed)
        if is_typed or not any(key in read_document(path, False)[1] for path in options("analysis").values()):
            raise InputError(
                f"analysis.{key}: no such key for analysis={request.choices['analysis']}. {suggest(key, known)}"
            )
    return checked(
        schema, {key: values[key] for key in values if key in schema.model_fields}, "analysis", request.problems
    )


def _plan(composer: Composer, typed: dict[str, str]) -> Plan:
    values, choices = composer.compose(typed)
    method = _find_method(composer, values, choices)
    if other := _implied_analysis(method, typed, choices) or method.aliases.get(values["analysis"]["name"]):
        values, choices = composer.compose(typed | {"analysis": other})
        method = _find_method(composer, values, choices)
    request = Request(composer, typed, values, choices)
    _check_keys(request, method)
    root, cluster = request.top_level(Root), request.chosen("cluster", ClusterSettings)
    settings = _analysis_settings(request, method.analyses[values["analysis"]["name"]].settings)
    request.seed = 0 if request.problems else root.seed
    if not request.problems and cluster.address and cluster.mode != "attach":
        request.problems.append("cluster.address needs cluster=attach.")
    study = method.configure(request, settings)
    request.raise_problems()
    return Plan(method, study, settings, cluster, root, frozenset(typed))


def _unknown_keys(composer: Composer, typed: dict[str, str], swept: set[str]) -> set[str]:
    """The typed keys that the option chosen in a swept group lacks."""
    try:
        _plan(composer, typed)
    except InputError as error:
        unknown = {key for key in typed for problem in error.problems if problem.startswith(f"{key}: no such key")}
        found = {key for key in unknown if key.partition(".")[0] in swept}
        return found and found | _unknown_keys(composer, {key: typed[key] for key in typed if key not in found}, swept)
    return set()


def load_plans(
    overrides: Sequence[str], config_dirs: Sequence[Path], multirun: bool, functions: Functions | None = None
) -> list[Plan]:
    """Checked, but with no table read yet. In a sweep, a key is for those of the swept options that have it."""
    composer = Composer(config_dirs, functions)
    runs = expand(overrides, multirun, composer.names)
    try:
        return [_plan(composer, typed) for typed in runs]
    except InputError:
        if not (swept := {group for group in composer.groups if len({typed.get(group) for typed in runs}) > 1}):
            raise
    unknown = [_unknown_keys(composer, typed, swept) for typed in runs]
    nobodys = set.intersection(*unknown)
    kept = (
        tuple(item for item in typed.items() if item[0] not in lacked - nobodys)
        for typed, lacked in zip(runs, unknown, strict=True)
    )
    return [_plan(composer, dict(typed)) for typed in dict.fromkeys(kept)]
