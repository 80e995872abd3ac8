"""All that the framework knows of a method. docs/development.md shows how to add one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from egi.config.request import Request
from egi.engine.folder import Size
from egi.engine.store import Store
from egi.engine.work import Work
from egi.notices import Notice, serious
from egi.schema import Option
from egi.tables.settings import StockBase
from egi.tables.table import InputTable
from egi.version import Correction

if TYPE_CHECKING:
    from egi.report.parts import Report

StockT = TypeVar("StockT", bound=StockBase, covariant=True)


@dataclass(frozen=True, kw_only=True)
class Study(Generic[StockT]):
    """A stock and a method's own settings, checked. Its tables are read when first asked for."""

    stock: StockT
    seed: int

    def options(self) -> dict[str, Option]:
        """The option chosen in each of the method's configuration groups."""
        return {"stock": self.stock}

    def further_settings(self) -> dict[str, Any]:
        """Any other settings that can change a number, as plain data."""
        return {}

    def read_tables(self) -> dict[str, InputTable]:
        return {}

    @cached_property
    def tables(self) -> dict[str, InputTable]:
        return self.read_tables()

    def checksums(self) -> dict[str, str]:
        """Of every input that is not a setting."""
        return {name: table.checksum for name, table in self.tables.items()}

    def as_released(self) -> Mapping[str, Any]:
        """The entries of a run's identity that an earlier release worked out in another way, as it did."""
        return {}

    def changes_since(self, store: Store) -> list[str]:
        """Given a store of the same identity, a phrase for each sign that its results are out of date all the same."""
        return []

    def reopen(self, store: Store) -> None:
        """Before a run is resumed or grown, give its jobs back any columns that were removed to save room."""

    def folder_name(self, analysis: str) -> list[str]:
        """The words that the name of a run's folder starts with."""
        stock, *others = (option.name for option in self.options().values())
        return [stock, analysis, *others]

    def provenance(self) -> dict[str, Any]:
        """Further root attributes for the store."""
        return {}

    def describe(self, work: Work) -> None:
        """Store the data as the model uses them."""


StudyT = TypeVar("StudyT", bound=Study[StockBase])
SettingsT = TypeVar("SettingsT", bound=Option)


@dataclass(frozen=True)
class Analysis(Generic[StudyT, SettingsT]):
    settings: type[SettingsT]  # its keys under `analysis`, whose defaults are in conf/analysis/
    run: Callable[[StudyT, SettingsT, Work], object]  # writes its groups to the store
    # Raises InputError for whatever would make the run fail, and returns the room that it needs.
    check: Callable[[StudyT, SettingsT], Size] = lambda study, settings: Size()
    # Takes in any further files that the settings name.
    prepare: Callable[[StudyT, SettingsT], StudyT] = lambda study, settings: study


@dataclass(frozen=True)
class Method(Generic[StudyT]):
    """A family of analyses for one kind of stock, with its settings and its report."""

    kind: str  # of the stocks that it takes
    analyses: Mapping[str, Analysis[StudyT, Any]]
    configure: Callable[[Request, Option], StudyT]  # from the composed values and the analysis' own settings
    report: Callable[[], "Report"]  # called only when a page is wanted, so that workers need not import it
    keys: Sequence[str] = ()  # the configuration groups and top-level keys that it reads
    aliases: Mapping[str, str] = field(default_factory=dict)  # the analysis to run in place of one that it lacks
    selects: Mapping[str, str] = field(default_factory=dict)  # the analysis that choosing in a group stands for
    growable: tuple[str, ...] = ()  # keys that may be raised on a finished run
    changed_defaults: tuple[str, ...] = ()  # keys whose default was another in an earlier release
    added_defaults: Mapping[str, Any] = field(default_factory=dict)  # what an earlier release did, with no key for it
    corrections: Sequence[Correction] = ()  # the releases that changed its results

    def notices(self, attrs: Mapping[str, Any]) -> list[Notice]:
        """Given a store's root attributes, a warning for each later release that corrected its result."""
        made_by = attrs["egi_version"]
        found = []
        for correction in self.corrections:
            if correction.applies(attrs["analysis"], made_by):
                message = (
                    f"This result was made by egi {made_by}, and has since been corrected in {correction.release}."
                    f" {correction.fault} It is kept as it was; for the corrected result, run with another out=."
                )
                found.append(serious("corrected", message, made_by=made_by, corrected_in=correction.release))
        return found
