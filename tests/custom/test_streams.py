"""Replicates are independent and repeatable, however the code draws."""

import functools
import os
import random
import tempfile
import time
from random import gauss

import numba
import numpy as np
import pytest
from numpy.random import normal
from scipy import stats
from scipy.stats import qmc

import egi
from egi.custom import streams
from egi.engine.jobs import generator

LEGACY = np.random.RandomState(3)
PYTHONS = random.Random(3)
SEEDS = np.random.SeedSequence(3)
SEEDED_PRIOR = stats.norm()
SEEDED_PRIOR.random_state = np.random.default_rng(3)
BIVARIATE = stats.multivariate_normal([0, 0])


class Holder:
    shared = np.random.default_rng()

    def __init__(self):
        self.draw = np.random.default_rng(4).normal


@numba.njit
def compiled_python():
    return random.gauss(0, 1)


@functools.cache
def cached():
    return np.random.normal()


WAYS = {
    "a name from numpy.random": lambda rng: normal(),
    "a name from random": lambda rng: gauss(0, 1),
    "a RandomState": lambda rng: LEGACY.normal(),
    "a Random": lambda rng: PYTHONS.gauss(0, 1),
    "a SeedSequence": lambda rng: np.random.default_rng(SEEDS.spawn(1)[0]).normal(),
    "a seeded distribution": lambda rng: SEEDED_PRIOR.rvs(),
    "a multivariate distribution": lambda rng: BIVARIATE.rvs()[0],
    "a bound method": lambda rng, draw=stats.norm().rvs: draw(),  # noqa: B008
    "a partial": lambda rng, draw=functools.partial(stats.norm.rvs, 0, 1): draw(),  # noqa: B008
    "a class attribute": lambda rng: Holder.shared.normal(),
    "an object": lambda rng, holder=Holder(): holder.draw(),  # noqa: B008
    "no seed": lambda rng: np.random.default_rng().normal(),
    "no seed, in Python's": lambda rng: random.Random().gauss(0, 1),
    "seeding from the system": lambda rng: (np.random.seed(), random.seed(), (normal() + gauss(0, 1)) / 2**0.5)[2],
    "compiled code": lambda rng: compiled_python(),
    "a cache": lambda rng: cached(),
}


def every_way(rng):
    return {name: way(rng) for name, way in WAYS.items()}


def test_every_way_of_drawing_has_its_own_stream(study):
    first, again, other = (study(every_way, 300, seed=seed)["simulation"].dataset for seed in (1, 1, 2))
    assert first.equals(again)
    draws = np.array([first[name] for name in WAYS] + [other[name] for name in WAYS])
    assert len(np.unique(draws)) == draws.size
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.001
    assert np.abs(np.corrcoef(draws) - np.eye(len(draws))).max() < 0.25
    assert egi.simulate(every_way, only=7) == {name: first[name][7] for name in WAYS}


def test_ray_gives_the_same_bits(study):
    assert study(every_way, 64, cluster=2)["simulation"].equals(study(every_way, 64)["simulation"])


def test_rng_is_the_stream_of_the_last_release(study):
    found = study(lambda rng: {"x": rng.random()}, seed=5)["simulation/x"]
    assert found.values.tolist() == [generator(5, "simulation", replicate).random() for replicate in range(30)]


def test_the_callers_generators_are_left_alone(study):
    def states():
        return np.random.get_state()[1].tolist(), random.getstate(), LEGACY.get_state()[2], PYTHONS.getstate()

    before = states()
    study(every_way)
    assert states() == before
    assert np.random.default_rng().random() != np.random.default_rng().random()


@pytest.mark.parametrize("sampler", [qmc.Sobol(1), random.SystemRandom()])
def test_what_cannot_have_a_stream_is_refused_by_name(study, sampler):
    with pytest.raises(egi.InputError, match="uses 'sampler', which would repeat"):
        study(lambda rng: {"x": sampler.random()})


@pytest.mark.parametrize(
    "function",
    [
        lambda rng: {"x": np.random.default_rng(0).normal()},
        lambda rng: {"x": (np.random.seed(0), np.random.poisson(5))[1]},
        lambda rng: {"x": np.random.default_rng(0).normal(), "y": rng.normal()},
        lambda rng: {"x": stats.norm.rvs(random_state=1)},
    ],
)
def test_a_fixed_seed_is_noticed(study, function):
    with pytest.warns(UserWarning, match="Every replicate gave the same"):
        assert study(function)["warnings/kind"].values.tolist() == ["replicates_repeat"]


@pytest.mark.parametrize(
    "function",
    [
        lambda rng: {"covered": rng.normal() < 10},
        lambda rng: {"truth": np.pi, "x": rng.normal()},
        lambda rng: {"width": np.sqrt(rng.binomial(3, 0.5) + 0.5)},
        lambda rng: {"x": np.random.default_rng(rng.integers(2**32)).normal(), "n": 5},
    ],
)
def test_results_that_repeat_by_nature_are_not(study, function):
    assert not study(function)["warnings/kind"].size


def test_what_cannot_be_repeated_is_named_and_still_resumes(study):
    def function(rng):
        return {"x": rng.normal(), "clock": time.perf_counter(), "noise": int.from_bytes(os.urandom(6))}

    for replicates in (20, 20, 40):
        with pytest.warns(UserWarning, match="different values of clock, noise\\."):
            study(function, replicates, out="same")


def test_the_first_temporary_file_takes_no_stream(study, monkeypatch):
    def function(rng):
        with tempfile.NamedTemporaryFile():
            return {"x": np.random.default_rng().normal()}

    monkeypatch.setattr(tempfile, "_name_sequence", None)  # as in a new process
    streams._seed_temporary_names.cache_clear()
    assert not study(function)["warnings/kind"].size
