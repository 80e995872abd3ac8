"""The multi-area kernel against its literal twin."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from egi.inference.posterior import log_posterior
from egi.methods.spatial.kinds import Calves, Indices, Marks, Surveys
from egi.methods.spatial.kinds.indices.covariance import detrended_sigma
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.observations import Observations
from egi.methods.spatial.model.parameters import build_parameters
from egi.methods.spatial.model.stock import Biology, Case, SpatialStock, Variant
from egi.methods.spatial.model.sustainable import growth_rate_of, sustainable_yield
from tests.support import fin_whales
from tests.twins import fin_whale as twin

ages = st.integers(1, 12)
biologies = st.builds(
    Biology,
    male_recruitment=ages,
    female_recruitment=ages,
    maturity=ages,
    plus_group=st.integers(13, 20),
    density_exponent=st.floats(0.5, 4),
)
cases = st.builds(
    Case, name=st.just("random"), movement_by_sex=st.booleans(), density=st.sampled_from(["area", "total"])
)
variants = st.builds(
    Variant, name=st.just("random"), recruitment_delay=st.booleans(), surveys_count_double=st.booleans()
)


def random_model(areas, biology, case, variant, rng, years=30, **settings):
    stock = SpatialStock(
        name="random",
        kind="spatial",
        areas=[f"a{k}" for k in range(areas)],
        first_year=1950,
        last_year=1949 + years,
        biology=biology,
        **{"parameters": {"natural_mortality": {"value": 0.05}}} | settings,
    )
    origins, spread = np.unique(rng.integers(areas, size=2)), rng.normal(size=(3, 3))
    placed = rng.integers(0, 20, (8, len(origins))).astype(float)
    catches = rng.uniform(0, 60, (years, 2, areas)) * (rng.random((years, 1, areas)) < 0.8)
    found = rng.integers(0, 3, (*placed.shape, 2, areas)).astype(float)
    points = np.argwhere(rng.random((3, years)) < 0.4)
    covariance = (spread @ spread.T + np.eye(3)) * np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]]) / 20

    def coverage(count):
        return (rng.random((count, areas)) < 0.4) | (np.arange(areas) == rng.integers(areas, size=(count, 1)))

    surveys = Surveys(
        stock, rng.integers(years, size=5), coverage(5), rng.uniform(1e3, 1e4, 5), rng.uniform(0.1, 0.5, 5)
    )
    indices = Indices(
        stock,
        *(("x", "y", "z"), ("late", "late", "early"), coverage(3), covariance),
        *(points[:, 0].copy(), points[:, 1].copy(), rng.lognormal(size=len(points)), np.ones(len(points))),
    )
    marks = Marks(stock, 15, origins, placed, np.floor(placed / 8), found, catches[15:23].any(axis=(1, 2)))
    data = Observations(catches, (surveys, indices, marks))
    if "catch_position" in stock.parameters:
        ranges = (
            rng.dirichlet([1, 1, 1, 1], catches.shape).transpose(3, 0, 1, 2).reshape(2, 2, *catches.shape) * catches
        )
        scale = rng.uniform(0.5, 2, len(points))
        kinds = [surveys, replace(indices, scale=scale), marks]
        if not biology.is_logistic:
            counts = rng.integers(years, size=12), coverage(12), rng.uniform(50, 900, 12), rng.uniform(0.1, 0.5, 12)
            kinds.append(Calves(stock, *counts))
        data = Observations(catches, tuple(kinds), ("old", "new"), np.ascontiguousarray(ranges))
    return SpatialModel(stock, case, variant, data, build_parameters(stock, case, data))


RANGES = {
    "K": (1500, 12_000),
    "r": (0, 0.3),
    "eastward": (0, 0.15),
    "natural_mortality": (0.02, 0.1),
    "mark_loss": (0, 0.3),
    "mark_detection": (0.5, 1),
    "abundance": (1500, 6000),
    "growth_rate": (0.01, 0.08),
    "initial_depletion": (0.4, 1),
    "added_cv": (0, 0.5),
    "density_exponent": (1, 4),
    "catch_position": (0, 1),
    "catch_multiplier": (1, 2),
    "mortality_event": (0, 0.3),
    "calf_share": (0.2, 1.5),
}


@given(st.integers(1, 7), biologies, cases, variants, st.booleans(), st.integers(0, 2**32))
def test_model_matches_its_twin(areas, biology, case, variant, project, seed):
    rng = np.random.default_rng(seed)
    model = random_model(areas, biology, case, variant, rng)
    sets = np.column_stack([rng.uniform(*RANGES[parameter.family], 18) for parameter in model.parameters])
    future = rng.uniform(0, 400, (6, 2, areas)) if project else None
    outputs = model.run(sets, future)
    for i in (0, 7, 17):
        with np.errstate(all="ignore"):
            literal = twin.run(model, sets[i], future)
        assert (outputs.margins[i].min() >= 0) == (literal.room >= 0)
        if literal.room >= 0:
            np.testing.assert_allclose(outputs.nll[i], literal.nll, rtol=1e-9)
            np.testing.assert_allclose(outputs.abundance[i], literal.abundance, rtol=1e-8, atol=1e-8)
            np.testing.assert_allclose(outputs.taken[i], literal.taken, rtol=1e-9)


@given(
    st.integers(1, 3),
    biologies,
    cases,
    variants,
    st.lists(st.booleans(), min_size=5, max_size=5),
    st.integers(0, 2**32),
)
def test_every_extension_matches_its_twin(areas, biology, case, variant, switches, seed):
    (logistic, given_abundance, given_growth, exact, project), rng = switches, np.random.default_rng(seed)
    free = [
        "initial_depletion",
        "added_cv",
        "density_exponent",
        "catch_position",
        "catch_multiplier",
        "natural_mortality",
    ]
    parameters = {name: {"value": None} for name in [*free, "catch_multiplier_new", *["growth_rate"] * given_growth]}
    model = random_model(
        *(areas, Biology(dynamics="logistic") if logistic else biology, case, variant, rng),
        parameters=parameters | ({"abundance": {"year": 1970}} if given_abundance else {}),
        mortality_events={"1955": None, "1967-1968": None},
        smallest_abundance=900 * areas,
        log_sd="exact" if exact else "cv",
    )
    sets = np.column_stack([rng.uniform(*RANGES[parameter.family], 18) for parameter in model.parameters])
    future = rng.uniform(0, 400, (6, 2, areas)) if project else None
    outputs, K = model.run(sets, future), model.K(model.vectors(sets))
    assert np.isfinite(K).all()
    for i in (0, 17):
        with np.errstate(all="ignore"):
            literal = twin.run(model, sets[i], future, K[i])
        assert (outputs.margins[i].min() >= 0) == (literal.room >= 0)
        if literal.room >= 0:
            np.testing.assert_allclose(outputs.nll[i], literal.nll, rtol=1e-6)
            np.testing.assert_allclose(outputs.abundance[i], literal.abundance, rtol=1e-6, atol=1e-6)
            np.testing.assert_allclose(outputs.taken[i], literal.taken, rtol=1e-6)
            whales = literal.abundance[20, :, 0]
            np.testing.assert_allclose(
                sets[i, :areas] if given_abundance else model.abundance_in(sets[i : i + 1], np.full(areas, 20))[0],
                whales,
                rtol=1e-6,
            )


@given(biologies, variants, st.floats(0.01, 0.5))
def test_the_growth_rate_of_r_matches_its_twin(biology, variant, r):
    model = random_model(1, biology, Case(name="base"), variant, np.random.default_rng(1))
    assert growth_rate_of(np.array(r), 0.05, model.structure) == pytest.approx(
        twin.growth_when_rare(model, r, 0.05), abs=1e-8
    )


@pytest.mark.parametrize("variant", ["published", "appendix"])
def test_fin_whales_match_the_twin(variant):
    model = fin_whales(f"variant={variant}")
    values = np.array([8000, 6000, 3500, 2000, 0.13, 0.035, 0.2, 0.02, 0.045, 0.02, 0.9])
    np.testing.assert_allclose(model.run(values[None]).nll[0], twin.run(model, values).nll, rtol=1e-11)


def test_infeasible_parameters_have_no_posterior_density():
    good = [8000, 6000, 3500, 2000, 0.13, 0.035, 0.02, 0.04, 0.02, 0.9]
    westward, too_few = [*good[:3], 100, 0.13, 0.035, 0.1, *good[7:]], [8000, 1500, 1000, *good[3:]]
    assert np.isfinite(log_posterior(fin_whales(), np.array([good, westward, too_few]))).tolist() == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize(("case", "series", "sigma"), [("base", 0, 0.366), ("base", 1, 0.272)])
def test_detrending_gives_the_papers_sigmas(case, series, sigma):
    data = fin_whales(f"case={case}").data.indices
    mine = data.series_of == series
    assert round(detrended_sigma(data.year[mine], data.value[mine]), 3) == sigma


def test_sigma_can_be_left_to_detrending():
    sigma = fin_whales("stock.cpue.early_east.sigma=detrend").data.indices.covariance[0, 0] ** 0.5
    assert sigma == pytest.approx(0.366, abs=5e-4) and sigma != 0.366


def test_sustainable_yield():
    structure = fin_whales().structure
    assert round(sustainable_yield(0.148, 0.04, 1.98, structure).msyl, 3) == 0.600
    assert np.round(sustainable_yield(0.1317, 0.04, 1.98, structure)[:2], 4).tolist() == [0.0210, 0.0176]
    assert sustainable_yield(0, 0.04, 1.98, structure).msyr == 0
