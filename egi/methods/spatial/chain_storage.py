"""The chains' draws are stored once.

While the chains run, their draws are a column of the job `work/chains`. Once `posterior` holds the same numbers, that
column is removed. It is put back if the chains are to grow.
"""

import json

import numpy as np

from egi.engine.arrays import blank
from egi.engine.group import Group
from egi.engine.store import Store

CHAINS = "work/chains"
_PLACES = "sampled_parameters"  # an attribute of `posterior`, which says where each one's draws are
Place = tuple[str, tuple[int, ...]]  # a variable of `posterior`, and an index into its dimensions after chain and draw


def chains_of(segments: np.ndarray, chains: int, draws: int) -> np.ndarray:
    """From [segment × chain, draw, ...], as the chains are stored, to [chain, draw, ...]."""
    by_chain = segments.reshape(-1, chains, *segments.shape[1:]).swapaxes(0, 1)
    return by_chain.reshape(chains, -1, *segments.shape[2:])[:, :draws]


def _place_of(draws: np.ndarray, posterior: Group) -> Place:
    """Where `posterior` has one parameter's `draws[chain, draw]`, to the last bit."""
    for name, variable in posterior.variables.items():
        if variable.dims[:2] == ("chain", "draw"):
            for index in np.ndindex(variable.values.shape[2:]):
                if np.array_equal(variable.values[:, :, *index], draws):
                    return name, index
    raise ValueError("the posterior lacks the draws of a sampled parameter")


def note_places(posterior: Group, names: list[str], draws: np.ndarray) -> None:
    """`draws` is by [chain, draw, parameter], for the parameters `names`."""
    places = {name: _place_of(draws[..., i], posterior) for i, name in enumerate(names)}
    posterior.attrs[_PLACES] = json.dumps(places)


def remove_second_copy(store: Store, prefix: str) -> None:
    """Once `posterior` is written under `prefix`. The column stays if its last segments hold further draws."""
    column = f"{prefix}{CHAINS}/draws"
    segments, draws_per_segment, _ = store.layouts[column].shape
    chains, draws = store.layouts[f"{prefix}sample_stats/lp"].shape
    if segments * draws_per_segment == chains * draws:
        store.remove(column)


def _from_posterior(store: Store, prefix: str) -> tuple[list[str], np.ndarray]:
    places = json.loads(store.attrs(f"{prefix}posterior")[_PLACES])
    variables = {name: store.read(f"{prefix}posterior/{name}") for name, _ in places.values()}
    by_parameter = [variables[name][:, :, *index] for name, index in places.values()]
    return list(places), np.stack(by_parameter, axis=-1)


def stored_draws(store: Store, chains: int, draws: int) -> tuple[list[str], np.ndarray]:
    """The sampled parameters' names, and their draws by [chain, draw, parameter]. Raises OSError if damaged."""
    if _PLACES in store.attrs("posterior"):
        return _from_posterior(store, "")
    names = store.read(f"{CHAINS}/parameter").tolist()  # up to egi 0.2.0
    return names, chains_of(store.read(f"{CHAINS}/draws"), chains, draws)


def _put_back(store: Store, prefix: str) -> None:
    _, by_chain = _from_posterior(store, prefix)
    chains, _, parameters = by_chain.shape
    lp = store.layouts[f"{prefix}{CHAINS}/lp"]  # [segment × chain, draw], as the draws are but for their last axis
    segments = by_chain.reshape(chains, -1, lp.shape[1], parameters).swapaxes(0, 1).reshape(*lp.shape, parameters)

    column = f"{prefix}{CHAINS}/draws"
    chunk_shape = (*lp.chunks, parameters)
    store.add_array(column, (*lp.dims, "parameter"), segments.shape, chunk_shape, float, {})
    for index in range(lp.chunk_count):
        rows = segments[index * lp.chunks[0] : (index + 1) * lp.chunks[0]]
        chunk = blank(chunk_shape, float)
        chunk[: len(rows)] = rows
        store.write_chunk(column, index, chunk)
    store.publish()


def put_draws_back(store: Store) -> None:
    """For every set of chains in the store. Those whose posterior is damaged are left to be sampled again."""
    for group in store.groups():
        prefix = group.removesuffix(CHAINS)
        if group.endswith(CHAINS) and f"{group}/draws" not in store and f"{prefix}posterior" in store:
            try:
                _put_back(store, prefix)
            except OSError:
                store.remove(group)
