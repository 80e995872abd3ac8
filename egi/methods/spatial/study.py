"""A spatial stock with its case and variant, and any posterior that was sampled earlier."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import yaml

from egi.config.request import Request
from egi.engine.folder import differences
from egi.engine.store import Store
from egi.engine.work import Work
from egi.errors import InputError
from egi.method import Study
from egi.methods.spatial.analyses.priors import describe_priors
from egi.methods.spatial.analyses.residuals import describe_data
from egi.methods.spatial.chain_storage import put_draws_back
from egi.methods.spatial.corrections import corrected_since
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.parameters import meaningful_nulls
from egi.methods.spatial.model.stock import Case, SpatialStock, Variant
from egi.methods.spatial.model.tables import read_tables
from egi.methods.spatial.process.model import with_any_process_error
from egi.methods.spatial.stored_posterior import (
    MEANINGFUL_NULLS,
    UNUSED_EDITS,
    StoredPosterior,
    changed_settings,
    drop_default_nulls,
    open_posterior,
    read_draws,
    read_model_tables,
    restore_early_catches,
)
from egi.notices import Notice, serious
from egi.schema import Option, flatten
from egi.tables.cells import read_bytes
from egi.tables.table import InputTable

_MODEL_GROUPS = ("stock", "case", "variant")


@dataclass(frozen=True, kw_only=True)
class SpatialStudy(Study[SpatialStock]):
    """All that an analysis of a spatial stock works from."""

    case: Case
    variant: Variant
    typed: frozenset[str] = frozenset()  # the keys that the user gave on the command line
    cases: list[Case] = field(default_factory=list)  # to fit side by side
    other_variants: list[Variant] = field(default_factory=list)  # to set beside published results
    reads_every_table: bool = False
    given_tables: dict[str, InputTable] | None = None  # in place of the stock's files
    stored: StoredPosterior | None = None
    sampled_by: str | None = None  # the release that made the stored posterior
    unused_edits: tuple[str, ...] = ()  # a sentence for each way in which the stock's files have changed since

    def options(self) -> dict[str, Option]:
        return {"stock": self.stock, "case": self.case, "variant": self.variant}

    def further_settings(self) -> dict[str, Any]:
        """What else tells one run from another."""
        settings: dict[str, Any] = {}
        if self.cases:
            settings["cases"] = {case.name: case.model_dump(mode="json") for case in self.cases}
        if self.other_variants:
            settings["other_variants"] = {other.name: other.model_dump(mode="json") for other in self.other_variants}
        nulls = meaningful_nulls(self.stock)
        if nulls:
            settings[MEANINGFUL_NULLS] = nulls
        if self.unused_edits:  # they change no number, but a folder from before them would lack the warning
            settings[UNUSED_EDITS] = list(self.unused_edits)
        return settings

    def read_tables(self) -> dict[str, InputTable]:
        """The stock's own tables, and those of the alternatives that some case uses."""
        if self.given_tables is not None:
            return self.given_tables
        alternatives = list(self.stock.alternatives)
        if not self.reads_every_table:
            used = {case.alternative for case in (self.case, *self.cases)}
            alternatives = [name for name in alternatives if name in used]
        return read_tables(self.stock, alternatives)

    def checksums(self) -> dict[str, str]:
        """Of the tables, and of any stored posterior's draws."""
        checksums = super().checksums()
        if self.stored:
            errors = b"" if self.stored.errors is None else self.stored.errors.tobytes()
            return checksums | {"posterior": hashlib.sha256(self.stored.draws.tobytes() + errors).hexdigest()}
        return checksums

    def model_of(self, case: Case) -> SpatialModel:
        return with_any_process_error(SpatialModel.build(self.stock, self.tables, case, self.variant))

    @cached_property
    def model(self) -> SpatialModel:
        return self.model_of(self.case)

    @property
    def catch_table(self) -> InputTable | None:
        """The one that this case uses."""
        return self.tables.get(f"{self.case.alternative}.catches") or self.tables.get("catches")

    def provenance(self) -> dict[str, Any]:
        """Any published results, for the report to compare with. Raises InputError if their file is at fault."""
        path = self.stock.published_results
        if not path or self.stored:
            return {}
        try:
            return {"published_results": json.dumps(yaml.safe_load(read_bytes(Path(path))))}
        except yaml.YAMLError as error:
            raise InputError(f"{path}: not valid YAML: {error}") from None

    def reopen(self, store: Store) -> None:
        put_draws_back(store)

    def _notices_of_stored_posterior(self) -> list[Notice]:
        notices = corrected_since(self.sampled_by) if self.sampled_by else []
        for edit in self.unused_edits:
            notices.append(serious("edit_not_used", f"{edit} To use the new one, sample the posterior again."))
        return notices

    def describe(self, work: Work) -> None:
        work.write("data", describe_data(self.model, self._notices_of_stored_posterior()))
        if self.model.sampled:
            work.write("priors", describe_priors(self.model))

    def with_posterior(self, location: str, needs_every_catch: bool = False) -> Self:
        """This study with the draws of the result folder or store at `location`.

        The draws belong to the model that they came from, so its stock, case, variant and tables come too. The stock's
        `future_catch` has no bearing on them, and may be set anew. `needs_every_catch` asks also for the catches before
        the model's first year. Raises InputError if there is no posterior there, or the user named another model.
        """
        path = Path(location).expanduser()
        store = open_posterior(path)
        config = json.loads(store.attrs()["config"])
        self._require_same_model(config, path)
        config["stock"]["future_catch"] |= self._future_catch_asked_for(config["stock"]["name"])
        drop_default_nulls(config)
        try:
            tables = read_model_tables(store)
            stored = read_draws(store, config["analysis"]["chains"], config["analysis"]["draws"])
        except OSError as error:
            raise InputError(f"analysis.posterior: {error}. Repeat the command that made it.") from None

        stock = SpatialStock(**config["stock"])
        unused_edits = self._edits_since(stock, tables)
        if needs_every_catch:
            restore_early_catches(tables, store, stock)
        study = replace(
            self,
            stock=stock,
            case=Case(**config["case"]),
            variant=Variant(**config["variant"]),
            given_tables=tables,
            stored=stored,
            sampled_by=store.attrs()["egi_version"],
            unused_edits=tuple(unused_edits),
        )
        sampled_names = [study.model.names[i] for i in study.model.sampled]
        if sampled_names != stored.names:
            raise InputError(
                f"analysis.posterior: {path} does not record which of its parameters were fixed. Leave out"
                " analysis.posterior, to sample again."
            )
        return study

    def _require_same_model(self, stored_config: dict[str, Any], path: Path) -> None:
        """Raises InputError if a setting of the model that the user typed differs from the stored one."""
        config = {group: option.model_dump(mode="json") for group, option in self.options().items()}
        found = differences(self._typed_settings(stored_config), self._typed_settings(config))
        if found:
            raise InputError(f"analysis.posterior: {path} was sampled from another model: {'; '.join(found)}.")

    def _typed_settings(self, config: dict[str, Any]) -> dict[str, Any]:
        """The settings in `config` that the user typed and that bear on a posterior, by dotted key."""
        settings = flatten({group: config[group] for group in _MODEL_GROUPS})
        return {
            key: value
            for key, value in settings.items()
            if self._is_typed(key) and not key.startswith("stock.future_catch.")
        }

    def _is_typed(self, key: str) -> bool:
        """`stock=x` types only `stock.name`, but `stock.biology={...}` types every key within it."""
        for typed in self.typed:
            if key == f"{typed}.name":
                return True
            if "." in typed and _is_within(key, typed):
                return True
        return False

    def _future_catch_asked_for(self, stored_name: str) -> dict[str, Any]:
        """The keys of `future_catch` that were typed; and those of the stock file, if this is the same stock."""
        takes_every_given_key = "stock.future_catch" in self.typed or self.stock.name == stored_name
        asked = {}
        for key, value in self.stock.future_catch.model_dump(mode="json").items():
            is_typed = any(_is_within(typed, f"stock.future_catch.{key}") for typed in self.typed)
            if is_typed or (value is not None and takes_every_given_key):
                asked[key] = value
        return asked

    def _edits_since(self, stored_stock: SpatialStock, stored_tables: dict[str, InputTable]) -> list[str]:
        """A user who names the stock may think that its files, as they now are, will be used."""
        if self.stock.name != stored_stock.name or "stock" not in self.typed:
            return []
        edits = []
        if changes := changed_settings(stored_stock, self.stock):
            edits.append(
                f"The stock file is not the one that the posterior was sampled with ({'; '.join(changes)}), and it is"
                " that earlier stock which is used here."
            )
        with suppress(InputError):  # the files need not be at hand
            for name, table in self.tables.items():
                if name in stored_tables and stored_tables[name].checksum != table.checksum:
                    edits.append(
                        f"{table.path.name} is not the {name} table that the posterior was sampled with, and it is"
                        " that earlier table which is used here."
                    )
        return edits


def _is_within(key: str, outer: str) -> bool:
    """Whether a dotted key is `outer`, or lies under it."""
    return key == outer or key.startswith(f"{outer}.")


def require_alternative(stock: SpatialStock, case: Case) -> None:
    """Raises InputError if the case uses alternative tables that the stock does not have."""
    if case.alternative and case.alternative not in stock.alternatives:
        raise InputError(
            f"case={case.name} needs stock.alternatives.{case.alternative}, which '{stock.name}' does not have."
        )


def configure_study(request: Request) -> SpatialStudy:
    """The stock, case and variant that the request names. Raises InputError with every fault in them."""
    stock = request.stock(SpatialStock)
    case = request.chosen("case", Case)
    default_variant = str(request.values["stock"].get("default_variant", "appendix"))
    variant = request.chosen("variant", Variant, default_variant)
    request.raise_problems()
    as_in_its_file = request.option("variant", variant.name, Variant)
    if variant != as_in_its_file:
        variant.name = "custom"
    require_alternative(stock, case)
    return SpatialStudy(stock=stock, seed=request.seed, case=case, variant=variant, typed=frozenset(request.typed))
