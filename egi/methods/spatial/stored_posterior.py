"""Reading the store of an earlier run whose posterior is to be used again."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from egi.engine.folder import STORE, open_store
from egi.engine.store import Store
from egi.errors import InputError
from egi.inference.model import whole_sets
from egi.methods.spatial.chain_storage import stored_draws
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.parameters import meaningful_nulls
from egi.methods.spatial.model.stock import SpatialStock
from egi.methods.spatial.model.tables import read_one
from egi.schema import flatten
from egi.stored_inputs import read_stored
from egi.tables.table import InputTable

MEANINGFUL_NULLS = "null_parameter_keys"  # in a store's configuration: the stock file's own nulls
UNUSED_EDITS = "unused_edits"  # likewise: how the stock's files differ from those of a stored posterior
_NOT_OF_THE_POSTERIOR = {  # keys of a stock file
    *("title", "note", "synthetic", "area_titles", "folder", "published_results"),
    *("future_catch", "cases", "alternatives"),
}
_EARLY_CATCHES_LEFT_OUT = "is before first_year, and initial_depletion stands for it"  # as egi 0.2.0 stored it


class StoredPosterior(NamedTuple):
    draws: np.ndarray  # [sample, sampled parameter]
    names: list[str]
    converged: bool
    errors: np.ndarray | None = None  # [sample, year], of a stock with process error

    def sets(self, model: SpatialModel) -> np.ndarray:
        """By [sample, parameter], with the fixed parameters' values beside the draws."""
        sets = whole_sets(model, np.zeros((len(self.draws), len(model.sampled))))
        sets[:, [model.names.index(name) for name in self.names]] = self.draws
        return sets if self.errors is None else np.hstack([sets, self.errors])


def open_posterior(path: Path) -> Store:
    """The store at `path`, or in that result folder. Raises InputError unless it holds a finished posterior."""
    if not path.exists():
        raise InputError(f"analysis.posterior: {path} does not exist.")
    store = open_store(path / STORE if (path / STORE).is_dir() else path)
    if not store.attrs()["complete"] or "posterior/K" not in store:
        raise InputError(f"analysis.posterior: {path} holds no finished posterior. Make one with analysis=mcmc.")
    return store


def drop_default_nulls(config: dict[str, Any]) -> None:
    """Remove from a stored configuration's `stock.parameters` the nulls that the stock file did not write.

    A null overrules the entry for the parameter's whole family, so those that are only defaults would change the model.
    """
    meaningful = config.get(MEANINGFUL_NULLS, [])
    for name, entry in config["stock"]["parameters"].items():
        for key, value in list(entry.items()):
            if value is None and f"{name}.{key}" not in meaningful:
                del entry[key]


def _model_settings(stock: SpatialStock) -> dict[str, Any]:
    """By dotted key, all that bears on the posterior. Of a file, only whether there is one: its place may change."""
    settings = flatten(stock.model_dump(mode="json", exclude=_NOT_OF_THE_POSTERIOR))
    found = {f"parameters.{key}": "an empty entry" for key in meaningful_nulls(stock)}
    for key, value in settings.items():
        if value is None:
            continue
        if key.startswith("files."):
            found[".".join(key.split(".")[:2])] = "given"
        else:
            found[key] = json.dumps(value)
    return found


def changed_settings(stored: SpatialStock, today: SpatialStock) -> list[str]:
    """In words, each way in which a stock file no longer gives the model that was sampled."""
    before = _model_settings(stored)
    now = _model_settings(today)
    changed = [key for key in before | now if before.get(key) != now.get(key)]
    return [f"{key} was {before.get(key, 'unset')} and is now {now.get(key, 'unset')}" for key in changed]


def read_draws(store: Store, chains: int, draws: int) -> StoredPosterior:
    """The first `draws` of each chain. Raises OSError if the store is damaged."""
    converged = bool(store.read("posterior_summary/converged"))
    if "process_draws" in store:
        names = store.read("process_draws/parameter").tolist()
        errors = store.read("process_draws/process_error")
        return StoredPosterior(store.read("process_draws/value"), names, converged, errors)
    names, by_chain = stored_draws(store, chains, draws)
    return StoredPosterior(by_chain.reshape(-1, len(names)), names, converged)


def read_model_tables(store: Store) -> dict[str, InputTable]:
    """The tables that the posterior was sampled with. Raises OSError if the store is damaged."""
    return {name: table for name, table in read_stored(store).items() if not name.startswith("schedule.")}


def restore_early_catches(tables: dict[str, InputTable], store: Store, stock: SpatialStock) -> None:
    """Up to egi 0.2.0 a store lacks the catches before first_year, so they are read from the file again.

    Raises InputError if that file is missing or has changed.
    """
    for name, stored in tables.items():
        left_out = json.loads(store.attrs(f"inputs/{name}").get("left_out", "{}"))
        if _EARLY_CATCHES_LEFT_OUT not in left_out:
            continue
        table = read_one(name, str(stored.path), stock)
        if table.problems or table.checksum != stored.checksum:
            raise InputError(
                "analysis.posterior: that store lacks the catches before stock.first_year, which a rule must"
                f" see, and {stored.path} is missing or has changed. Leave out analysis.posterior, to sample again."
            )
        tables[name] = table
