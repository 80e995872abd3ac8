"""Settings and checked tables together: all that an analysis needs, and what makes two runs the same."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any

import numpy as np
import yaml

from egi.analyses.stored_inputs import read_stored
from egi.config.settings import Settings
from egi.corrections import CORRECTIONS
from egi.engine.folder import STORE, differences, flatten, open_store
from egi.errors import InputError
from egi.sexratio import inputs as sex_ratio_inputs
from egi.sexratio.stock import ModelSettings, SexRatioStock
from egi.spatial import tables as spatial_tables
from egi.spatial.model import Model
from egi.spatial.stock import Case, SpatialStock, Variant
from egi.tables.cells import read_bytes
from egi.tables.reader import Table

GROWABLE = ("trial.outer", "analysis.draws")
_LIBRARIES = ("numpy", "scipy", "numba", "ray", "xarray", "zarr", "hydra-core", "arviz-stats", "matplotlib")
_MODEL_SECTIONS = ("stock", "case", "variant")


@dataclass(frozen=True)
class Study:
    settings: Settings
    tables: dict[str, Table]
    stored_draws: np.ndarray | None = None  # of the sampled parameters, from `analysis.posterior`
    stored_converged: bool = True
    stored_names: tuple[str, ...] = ()

    def spatial_model(self, case: Case | None = None) -> Model:
        settings: Any = self.settings
        return Model.build(settings.stock, self.tables, case or settings.case, settings.variant)

    @cached_property
    def model(self) -> Model:
        return self.spatial_model()

    def populations(
        self, model: ModelSettings | None = None, years_dropped: int = 0
    ) -> list[sex_ratio_inputs.Population]:
        settings: Any = self.settings
        return sex_ratio_inputs.populations(
            settings.stock, self.tables["catches"], model or settings.model, settings.msyr, years_dropped
        )

    @property
    def checksums(self) -> dict[str, str]:
        found = {name: table.checksum for name, table in self.tables.items()}
        if self.stored_draws is not None:
            found["posterior"] = hashlib.sha256(self.stored_draws.tobytes()).hexdigest()
        return found

    @cached_property
    def identity(self) -> dict[str, Any]:
        """Every setting that can change a number, with files known by their contents and not by where they are."""
        flat = {
            key: value
            for key, value in flatten(self.settings.resolved()).items()
            if not _is_place(key) and value is not None
        }
        return flat | {f"inputs.{name}": checksum for name, checksum in self.checksums.items()}

    @property
    def default_name(self) -> str:
        settings = self.settings
        parts: list[Any] = (
            [settings.trial]
            if settings.trial
            else [settings.stock, settings.analysis, settings.case, settings.variant, settings.model]
        )
        # A correction changes the name, so that the corrected result is computed beside the old one.
        corrected = [
            one.release for one in CORRECTIONS[settings.stock.kind] if one.applies(settings.analysis.name, "0")
        ]
        digest = hashlib.sha256(json.dumps([self.identity, corrected], sort_keys=True).encode()).hexdigest()[:8]
        return "-".join([*(part.name for part in parts if part), digest])

    def provenance(self) -> dict[str, Any]:
        settings = self.settings
        named = {
            key: getattr(settings, key).name
            for key in (*_MODEL_SECTIONS, "analysis", "model", "trial")
            if getattr(settings, key)
        }
        return named | {
            "config": json.dumps(settings.resolved()),
            "seed": settings.seed,
            "input_checksums": json.dumps(self.checksums),
            "library_versions": json.dumps({"python": python_version()} | {name: version(name) for name in _LIBRARIES}),
            "synthetic_data": int(settings.stock.synthetic),
            **self._published_results(),
        }

    def _published_results(self) -> dict[str, str]:
        path = getattr(self.settings.stock, "published_results", None)
        if not path or self.stored_draws is not None:
            return {}
        try:
            return {"published_results": json.dumps(yaml.safe_load(read_bytes(Path(path))))}
        except yaml.YAMLError as error:
            raise InputError(f"{path}: not valid YAML: {error}") from None


def _is_place(key: str) -> bool:
    is_file = key.startswith("stock.files.") or (key.startswith("stock.alternatives.") and key.count(".") == 3)
    return (
        is_file
        or key.startswith("cluster.")
        or key in ("stock.published_results", "analysis.posterior", "analysis.schedule")
    )


def load_study(settings: Settings) -> Study:
    stock, analysis = settings.stock, settings.analysis
    if isinstance(stock, SexRatioStock):
        return Study(settings, sex_ratio_inputs.read_tables(stock))
    if analysis.posterior:
        study = _from_posterior(settings, Path(analysis.posterior).expanduser())
    else:
        cases = [case for case in (settings.case, *settings.cases) if case]
        wanted = stock.alternatives if analysis.name == "check" else {case.alternative for case in cases}
        study = Study(
            settings, spatial_tables.read_tables(stock, [name for name in stock.alternatives if name in wanted])
        )
    if analysis.schedule:
        schedule = spatial_tables.read_one(
            "schedule.catches", str(Path(analysis.schedule).expanduser().absolute()), study.model.stock, future=True
        )
        schedule.check_years(
            study.model.first_future_year,
            study.model.first_future_year + analysis.horizon - 1,
            "the years of the projection (analysis.horizon)",
        )
        if schedule.problems:
            raise InputError(*schedule.problems)
        study.tables["schedule.catches"] = schedule
    return study


def _from_posterior(settings: Settings, path: Path) -> Study:
    """The draws belong to the model that they were sampled from, so its stock, case, variant and tables come too."""
    if settings.analysis.name != "project":
        raise InputError("analysis.posterior is for analysis=project.")
    if not path.exists():
        raise InputError(f"analysis.posterior: {path} does not exist.")
    store = open_store(path / STORE if (path / STORE).is_dir() else path)
    if not store.attrs()["complete"] or not store.layout("posterior/K"):
        raise InputError(f"analysis.posterior: {path} holds no finished posterior. Make one with analysis=mcmc.")
    stored, current = json.loads(store.attrs()["config"]), settings.resolved()
    typed = [key for key in settings.overridden if key.split(".")[0] in _MODEL_SECTIONS]

    def as_typed(config: dict[str, Any]) -> dict[str, Any]:
        flat = flatten({section: config[section] for section in _MODEL_SECTIONS})
        return {
            key: value
            for key, value in flat.items()
            if any(key == f"{given}.name" or (f"{key}.".startswith(f"{given}.") and "." in given) for given in typed)
        }

    if found := differences(as_typed(stored), as_typed(current)):
        raise InputError(f"analysis.posterior: {path} was sampled from another model: {'; '.join(found)}.")
    # A null would overrule the entry for the parameter's whole family, which the stock file did not do.
    stored["stock"]["parameters"] = {
        name: {key: value for key, value in entry.items() if value is not None}
        for name, entry in stored["stock"]["parameters"].items()
    }
    adopted = replace(
        settings,
        stock=SpatialStock(**stored["stock"]),
        case=Case(**stored["case"]),
        variant=Variant(**stored["variant"]),
    )
    try:
        tables = {name: table for name, table in read_stored(store).items() if not name.startswith("schedule.")}
        draws = chains_of(store.read("work/chains/draws"), stored["analysis"]["chains"], stored["analysis"]["draws"])
        converged = bool(store.read("posterior_summary/converged"))
    except OSError as error:
        raise InputError(f"analysis.posterior: {error}. Repeat the command that made it.") from None
    return Study(
        adopted,
        tables,
        draws.reshape(-1, draws.shape[-1]),
        converged,
        tuple(store.read("work/chains/parameter").tolist()),
    )


def chains_of(segments: np.ndarray, chains: int, draws: int) -> np.ndarray:
    """From [segment × chain, draw, ...], as the chains are stored, to [chain, draw, ...]."""
    by_chain = segments.reshape(-1, chains, *segments.shape[1:]).swapaxes(0, 1)
    return by_chain.reshape(chains, -1, *segments.shape[2:])[:, :draws]
