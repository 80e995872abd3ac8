"""A spatial stock with its case and variant, and any posterior that was sampled earlier."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import yaml

from egi.config.request import Request
from egi.engine.folder import STORE, differences, open_store
from egi.engine.store import Store
from egi.engine.work import Work
from egi.errors import InputError
from egi.inference.model import whole_sets
from egi.method import Study
from egi.methods.spatial.analyses.chains import chains_of
from egi.methods.spatial.analyses.priors import describe_priors
from egi.methods.spatial.analyses.residuals import describe_data
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.parameters import meaningful_nulls
from egi.methods.spatial.model.stock import Case, SpatialStock, Variant
from egi.methods.spatial.model.tables import read_one, read_tables
from egi.schema import Option, flatten
from egi.stored_inputs import read_stored
from egi.tables.cells import read_bytes
from egi.tables.table import InputTable

MEANINGFUL_NULLS = "null_parameter_keys"
_MODEL_GROUPS = ("stock", "case", "variant")
_EARLY_CATCHES_LEFT_OUT = "is before first_year, and initial_depletion stands for it"  # as egi 0.2.0 stored it


class StoredPosterior(NamedTuple):
    draws: np.ndarray  # [sample, sampled parameter]
    names: list[str]
    converged: bool

    def sets(self, model: SpatialModel) -> np.ndarray:
        sets = whole_sets(model, np.zeros((len(self.draws), len(model.sampled))))
        sets[:, [model.names.index(name) for name in self.names]] = self.draws
        return sets


@dataclass(frozen=True, kw_only=True)
class SpatialStudy(Study[SpatialStock]):
    case: Case
    variant: Variant
    typed: frozenset[str] = frozenset()
    cases: list[Case] = field(default_factory=list)  # to fit side by side
    other_variants: list[Variant] = field(default_factory=list)  # to set beside published results
    reads_every_table: bool = False
    given_tables: dict[str, InputTable] | None = None  # in place of the stock's files
    stored: StoredPosterior | None = None

    def options(self) -> dict[str, Option]:
        return {"stock": self.stock, "case": self.case, "variant": self.variant}

    def further_settings(self) -> dict[str, Any]:
        listed: dict[str, list[Case] | list[Variant]] = {"cases": self.cases, "other_variants": self.other_variants}
        settings: dict[str, Any] = {
            key: {one.name: one.model_dump(mode="json") for one in found} for key, found in listed.items() if found
        }
        if nulls := meaningful_nulls(self.stock):
            settings[MEANINGFUL_NULLS] = nulls
        return settings

    def read_tables(self) -> dict[str, InputTable]:
        if self.given_tables is not None:
            return self.given_tables
        wanted = {case.alternative for case in (self.case, *self.cases)}
        return read_tables(
            self.stock, [name for name in self.stock.alternatives if self.reads_every_table or name in wanted]
        )

    def checksums(self) -> dict[str, str]:
        draws = {"posterior": hashlib.sha256(self.stored.draws.tobytes()).hexdigest()} if self.stored else {}
        return super().checksums() | draws

    def model_of(self, case: Case) -> SpatialModel:
        return SpatialModel.build(self.stock, self.tables, case, self.variant)

    @cached_property
    def model(self) -> SpatialModel:
        return self.model_of(self.case)

    @property
    def catch_table(self) -> InputTable | None:
        """The one that this case uses."""
        return self.tables.get(f"{self.case.alternative}.catches") or self.tables.get("catches")

    def provenance(self) -> dict[str, Any]:
        if not (path := self.stock.published_results) or self.stored:
            return {}
        try:
            return {"published_results": json.dumps(yaml.safe_load(read_bytes(Path(path))))}
        except yaml.YAMLError as error:
            raise InputError(f"{path}: not valid YAML: {error}") from None

    def describe(self, work: Work) -> None:
        work.write("data", describe_data(self.model))
        if self.model.sampled:
            work.write("priors", describe_priors(self.model))

    def with_posterior(self, location: str, needs_every_catch: bool = False) -> Self:
        """The draws belong to the model that they came from, so its stock, case, variant and tables come too.

        The stock's `future_catch` has no bearing on them, and may be set anew.
        """
        if not (path := Path(location).expanduser()).exists():
            raise InputError(f"analysis.posterior: {path} does not exist.")
        store = open_store(path / STORE if (path / STORE).is_dir() else path)
        if not store.attrs()["complete"] or not store.layout("posterior/K"):
            raise InputError(f"analysis.posterior: {path} holds no finished posterior. Make one with analysis=mcmc.")
        config = json.loads(store.attrs()["config"])
        current = {group: option.model_dump(mode="json") for group, option in self.options().items()}
        if found := differences(self._as_typed(config), self._as_typed(current)):
            raise InputError(f"analysis.posterior: {path} was sampled from another model: {'; '.join(found)}.")
        config["stock"]["future_catch"] |= self._future_catch_asked_for(config["stock"]["name"])
        # A null overrules the entry for the parameter's whole family, so only the stock file's own nulls may stay.
        for name, entry in config["stock"]["parameters"].items():
            for key in [key for key, value in entry.items() if value is None]:
                if f"{name}.{key}" not in config.get(MEANINGFUL_NULLS, []):
                    del entry[key]
        try:
            tables = {name: table for name, table in read_stored(store).items() if not name.startswith("schedule.")}
            draws = chains_of(
                store.read("work/chains/draws"), config["analysis"]["chains"], config["analysis"]["draws"]
            )
            names, converged = (
                store.read("work/chains/parameter").tolist(),
                bool(store.read("posterior_summary/converged")),
            )
        except OSError as error:
            raise InputError(f"analysis.posterior: {error}. Repeat the command that made it.") from None
        self._note_changed_tables(tables, config["stock"]["name"])
        if needs_every_catch:
            self._restore_early_catches(tables, store, SpatialStock(**config["stock"]))
        stock, case, variant = SpatialStock(**config["stock"]), Case(**config["case"]), Variant(**config["variant"])
        stored = StoredPosterior(draws.reshape(-1, len(names)), names, converged)
        study = replace(self, stock=stock, case=case, variant=variant, given_tables=tables, stored=stored)
        if [study.model.names[i] for i in study.model.sampled] != names:
            raise InputError(
                f"analysis.posterior: {path} does not record which of its parameters were fixed. Leave out"
                " analysis.posterior, to sample again."
            )
        return study

    def _future_catch_asked_for(self, stored_name: str) -> dict[str, Any]:
        """The keys of `future_catch` that were typed; and those of the stock file, if this is the same stock."""
        asked = {}
        for key, value in self.stock.future_catch.model_dump(mode="json").items():
            is_typed = any(f"{typed}.".startswith(f"stock.future_catch.{key}.") for typed in self.typed)
            is_in_typed_mapping = "stock.future_catch" in self.typed
            if is_typed or (value is not None and (is_in_typed_mapping or self.stock.name == stored_name)):
                asked[key] = value
        return asked

    def _note_changed_tables(self, stored_tables: dict[str, InputTable], stored_name: str) -> None:
        if self.stock.name != stored_name or "stock" not in self.typed:
            return
        with suppress(InputError):  # the files need not be at hand
            for name, table in self.tables.items():
                if name in stored_tables and stored_tables[name].checksum != table.checksum:
                    stored_tables[name].notes.append(
                        f"{table.path.name} is not the {name} table that the posterior was sampled with, and it is"
                        " that earlier table which is used here. To use the new one, leave out analysis.posterior."
                    )

    @staticmethod
    def _restore_early_catches(tables: dict[str, InputTable], store: Store, stock: SpatialStock) -> None:
        """Up to egi 0.2.0 a store lacks the catches before first_year, so they are read from the file again."""
        for name, stored in tables.items():
            left_out = json.loads(store.attrs(f"inputs/{name}").get("left_out", "{}"))
            if _EARLY_CATCHES_LEFT_OUT not in left_out:
                continue
            table = read_one(name, str(stored.path), stock)
            if table.problems or table.checksum != stored.checksum:
                raise InputError(
                    f"analysis.posterior: that store lacks the catches before stock.first_year, which a rule must"
                    f" see, and {stored.path} is missing or has changed. Leave out analysis.posterior, to sample again."
                )
            tables[name] = table

    def _as_typed(self, config: dict[str, Any]) -> dict[str, Any]:
        """The model's settings that the user named."""
        return {
            key: value
            for key, value in flatten({group: config[group] for group in _MODEL_GROUPS}).items()
            if not key.startswith("stock.future_catch.")
            and any(
                key == f"{given}.name" or (f"{key}.".startswith(f"{given}.") and "." in given) for given in self.typed
            )
        }


def require_alternative(stock: SpatialStock, case: Case) -> None:
    if case.alternative and case.alternative not in stock.alternatives:
        raise InputError(
            f"case={case.name} needs stock.alternatives.{case.alternative}, which '{stock.name}' does not have."
        )


def configure_study(request: Request) -> SpatialStudy:
    stock, case = request.stock(SpatialStock), request.chosen("case", Case)
    variant = request.chosen("variant", Variant, str(request.values["stock"].get("default_variant", "appendix")))
    request.raise_problems()
    if variant != request.option("variant", variant.name, Variant):
        variant.name = "custom"
    require_alternative(stock, case)
    return SpatialStudy(stock=stock, seed=request.seed, case=case, variant=variant, typed=frozenset(request.typed))
