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
from egi.errors import InputError, UnknownKey, suggest
from egi.method import Analysis, Method, Study
from egi.methods import method_for, methods
from egi.schema import Option, Schema, checked, flatten
from egi.tables.settings import StockBase

_COMMON_GROUPS = ("analysis", "stock", "cluster")


class Root(Schema):
    """The top-level keys that every run has."""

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
    typed: frozenset[str]  # the keys that the user set

    @property
    def analysis(self) -> Analysis[Any, Any]:
        return self.method.analyses[self.settings.name]

    def prepared(self) -> "Plan":
        """With any further files that the analysis' settings name."""
        return replace(self, study=self.analysis.prepare(self.study, self.settings))

    def _options(self) -> dict[str, Option]:
        return {"analysis": self.settings, **self.study.options(), "cluster": self.cluster}

    def resolved(self) -> dict[str, Any]:
        """As plain data, with only what applies to this run."""
        plain = {group: option.model_dump(mode="json") for group, option in self._options().items()}
        return {"seed": self.study.seed, **plain, **self.study.further_settings()}

    @cached_property
    def identity(self) -> dict[str, Any]:
        """Every setting that can change a number, with files known by their contents and not by where they are."""
        chosen = self._options()
        found = {}
        for key, value in flatten(self.resolved()).items():
            group, _, key_in_group = key.partition(".")
            is_path = group in chosen and chosen[group].is_path(key_in_group)
            if value is not None and group != "cluster" and not is_path:
                found[key] = value
        for name, checksum in self.study.checksums().items():
            found[f"inputs.{name}"] = checksum
        return found

    @property
    def default_name(self) -> str:
        """Of the result folder."""
        # A correction changes the name, so that the corrected result is computed beside the old one.
        corrected = [one.release for one in self.method.corrections if one.applies(self.settings.name, made_by="0")]
        digest = hashlib.sha256(json.dumps([self.identity, corrected], sort_keys=True).encode()).hexdigest()
        return "-".join([*self.study.folder_name(self.settings.name), digest[:8]])

    def claim(self) -> Claim:
        attrs: dict[str, Any] = {group: option.name for group, option in self.study.options().items()}
        attrs |= {
            "analysis": self.settings.name,
            "config": json.dumps(self.resolved()),
            "seed": self.study.seed,
            "input_checksums": json.dumps(self.study.checksums()),
            "synthetic_data": int(self.study.stock.synthetic),
        }
        return Claim(
            identity=self.identity,
            attrs=attrs | self.study.provenance(),
            growable=self.method.growable,
            defaulted=tuple(key for key in self.method.changed_defaults if key not in self.typed),
            mix_processors=self.cluster.mix_processors,
            added_defaults=self.method.added_defaults,
            as_released=self.study.as_released,
            changes_since=self.study.changes_since,
            reopen=self.study.reopen,
        )


def _compose(composer: Composer, typed: dict[str, str]) -> Request:
    values, choices = composer.compose(typed)
    return Request(composer, typed, values, choices)


def _find_method(request: Request) -> Method[Any]:
    kind = str(request.values["stock"].get("kind"))
    analysis = str(request.values["analysis"].get("name"))
    if method := method_for(kind, analysis):
        return method
    stock = request.choices["stock"]
    offered = [name for one in methods() if one.kind == kind for name in one.analyses]
    if not offered:
        kinds = " or ".join(dict.fromkeys(one.kind for one in methods()))
        raise InputError(f"{request.composer.file('stock', stock)}: 'kind' must be {kinds}.")
    raise InputError(
        f"analysis={analysis} is not for stock '{stock}', of the {kind} kind. Choose from: {', '.join(offered)}."
    )


def _implied_analysis(request: Request, method: Method[Any]) -> str | None:
    """With no analysis named, choosing in a group that the usual one has no use for can select another."""
    used = (*_COMMON_GROUPS, *method.keys)
    unused = [group for group in request.typed if request.choices.get(group) and group not in used]
    if "analysis" in request.typed or not unused:
        return None
    for other in methods():
        for group, analysis in other.selects.items():
            if group in unused:
                return analysis
    return None


def _check_key(key: str, request: Request, method: Method[Any]) -> None:
    """That its first part is one that this run reads. The rest is checked with its group's settings."""
    top, _, rest = key.partition(".")
    if top == "hydra":
        raise InputError(f"{key}: egi chooses its own result folders, so that a run can resume. Set out= instead.")
    known = [*_COMMON_GROUPS, *Root.model_fields, *method.keys]
    if top not in known:
        kinds_that_read_it = [one.kind for one in methods() if top in one.keys]
        if method.kind in kinds_that_read_it:
            raise InputError(f"{key} does not apply to analysis={request.choices['analysis']}.")
        if kinds_that_read_it:
            stock = request.choices["stock"]
            raise InputError(f"{key} does not apply to stock '{stock}', which is of the {method.kind} kind.")
        raise InputError(UnknownKey(key, f"{key}: no such key. {suggest(top, known)}"))
    if rest == "name":
        raise InputError(f"{key} cannot be set; choose with {top}=...")


def _check_keys(request: Request, method: Method[Any]) -> None:
    """Those typed, and any that a user's file adds at the top level. Any shipped key may be set to null."""
    shipped = [*read_document(options("")["config"]).values, *request.composer.groups]
    for key, text in request.typed.items():
        if text != "null" or key not in shipped:
            _check_key(key, request, method)
    for key in request.values:
        if key not in shipped:
            _check_key(key, request, method)


def _analysis_settings(request: Request, schema: type[Option]) -> Option:
    """A shipped file may serve several methods, so it can hold keys that this analysis lacks. Those are dropped."""
    own = {}
    for key, value in request.values["analysis"].items():
        if key in schema.model_fields:
            own[key] = value
            continue
        dotted = f"analysis.{key}"
        is_typed = any(typed == dotted or typed.startswith(f"{dotted}.") for typed in request.typed)
        if is_typed or not any(key in read_document(path).values for path in options("analysis").values()):
            advice = suggest(key, [name for name in schema.model_fields if name != "name"])
            message = f"{dotted}: no such key for analysis={request.choices['analysis']}. {advice}"
            raise InputError(UnknownKey(dotted, message))
    return checked(schema, own, "analysis", request.problems)


def _plan(composer: Composer, typed: dict[str, str]) -> Plan:
    request = _compose(composer, typed)
    method = _find_method(request)
    other_analysis = _implied_analysis(request, method) or method.aliases.get(request.values["analysis"]["name"])
    if other_analysis:
        request.values, request.choices = composer.compose(typed | {"analysis": other_analysis})
        method = _find_method(request)

    _check_keys(request, method)
    root = request.top_level(Root)
    cluster = request.chosen("cluster", ClusterSettings)
    analysis = method.analyses[request.values["analysis"]["name"]]
    settings = _analysis_settings(request, analysis.settings)
    if not request.problems:
        request.seed = root.seed
        if cluster.address and cluster.mode != "attach":
            request.problems.append("cluster.address needs cluster=attach.")
    study = method.configure(request, settings)
    request.raise_problems()
    return Plan(method, study, settings, cluster, root, frozenset(typed))


def _without(typed: dict[str, str], keys: set[str]) -> dict[str, str]:
    return {key: text for key, text in typed.items() if key not in keys}


def _keys_lacked(composer: Composer, typed: dict[str, str], swept_groups: set[str]) -> set[str]:
    """The typed keys that the option chosen in a swept group lacks. One mistake can hide another, hence the loop."""
    lacked: set[str] = set()
    while True:
        rest = _without(typed, lacked)
        try:
            _plan(composer, rest)
            return lacked
        except InputError as error:
            unknown = {problem.key for problem in error.problems if isinstance(problem, UnknownKey)}
        further = {key for key in rest if key in unknown and key.partition(".")[0] in swept_groups}
        if not further:
            return lacked
        lacked |= further


def _with_own_keys(composer: Composer, runs: list[dict[str, str]], swept_groups: set[str]) -> list[dict[str, str]]:
    """Each run once, without the keys that are for other runs. A key that suits no run stays, as a mistake."""
    lacked = [_keys_lacked(composer, typed, swept_groups) for typed in runs]
    lacked_by_all = set.intersection(*lacked)
    distinct = {}
    for typed, its_lacked in zip(runs, lacked, strict=True):
        own = _without(typed, its_lacked - lacked_by_all)
        distinct[tuple(own.items())] = own
    return list(distinct.values())


def load_plans(
    overrides: Sequence[str], config_dirs: Sequence[Path], multirun: bool, functions: Functions | None = None
) -> list[Plan]:
    """Checked, but with no table read yet. In a sweep, a key is for those of the swept options that have it."""
    composer = Composer(config_dirs, functions)
    runs = expand(overrides, multirun, composer.names)
    try:
        return [_plan(composer, typed) for typed in runs]
    except InputError:
        swept_groups = {group for group in composer.groups if len({typed.get(group) for typed in runs}) > 1}
        if not swept_groups:
            raise
    return [_plan(composer, typed) for typed in _with_own_keys(composer, runs, swept_groups)]
