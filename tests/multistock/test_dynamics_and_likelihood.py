"""The compiled model of several stocks against its literal twin, and against the IWC's program."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from egi.engine.jobs import generator
from egi.methods.multistock.model.fitting import fit_from, starting_point
from egi.methods.multistock.model.likelihood import pseudo_data, score
from egi.methods.multistock.model.model import MultistockModel
from egi.methods.multistock.model.observations import ocean_data
from egi.methods.multistock.model.stock import MultistockStock
from tests.support import OUTSIDE, ROOT, study
from tests.twins.multistock import Twin

TABLES = OUTSIDE / "north_atlantic_fin"
published = pytest.mark.skipif(not TABLES.is_dir(), reason="needs EGI_PUBLISHED_TABLES")
YEARS = range(1970, 1995)


def random_ocean(rng):
    """A stock file and its tables' rows, with any of the kinds of data."""
    stocks = [f"s{j}" for j in range(rng.integers(1, 5))]
    areas = [f"a{k}" for k in range(rng.integers(1, 5))]
    pairs = [(i, j) for i in stocks for j in stocks if i < j and rng.random() < 0.6]
    last_age = int(rng.integers(4, 14))
    stock = MultistockStock(
        name="x",
        kind="multistock",
        first_year=YEARS[0],
        last_year=YEARS[-1],
        stocks=stocks,
        areas=areas,
        dispersal={f"d{n}": pair for n, pair in enumerate(pairs)},
        tag_reporting={areas[-1]: 0.8, areas[0]: "psi"},
        true_catches=str(rng.choice(["total", "total_high"])),
        files={"catches": "", "mixing": ""},
        biology={
            "natural_mortality": rng.uniform(0.04, 0.15),
            "last_age": last_age,
            "age_at_maturity": int(rng.integers(1, last_age + 1)),
            "msyr": rng.uniform(0.01, 0.04),
            "msy_component": str(rng.choice(["one_plus", "mature"])),
        },
        conditioning={
            "g0": rng.uniform(0.7, 1),
            "tag_lambda": rng.uniform(1, 3),
            "count_empty_age_cells": bool(rng.integers(2)),
        },
    )

    def places(share):
        return [{"year": year, "area": area} for year in YEARS for area in areas if rng.random() < share]

    rows = {"mixing": [], "catches": []}
    for j, name in enumerate(stocks):
        for k, area in enumerate(areas):
            if j == k % len(stocks) or k == j % len(areas) or rng.random() < 0.3:
                entry = {"constant": rng.uniform(0.1, 1), "factor": str(rng.choice(["", "g1", "1-g1", "g2"]))}
                rows["mixing"].append({"hypothesis": "", "stock": name, "area": area} | entry)
    for place in places(0.7):
        males, females, unknown = rng.integers(0, 30, 3).astype(float)
        total = males + females + unknown
        rows["catches"].append(
            place | {"total": total, "total_high": 1.3 * total, "known_males": males, "known_females": females}
        )
    if rng.random() < 0.8:
        rows["surveys"] = [place | {"estimate": rng.uniform(500, 9000), "cv_fit": 0.3} for place in places(0.2)]
    if rng.random() < 0.8:
        rows["tag_releases"] = [
            place | {"release": str(n), "tagged": 40.0, "same_season": float(rng.choice([0, 3, 30]))}
            for n, place in enumerate(places(0.1))
        ]
        rows["tag_recoveries"] = [
            place | {"release": release["release"], "recovered": float(rng.integers(0, 4))}
            for release in rows["tag_releases"]
            for place in places(0.03)
            if place["year"] > release["year"]
        ]
    if rng.random() < 0.8:
        rows["catch_at_age"] = [
            place | {"age": age, "males": float(rng.integers(0, 4)), "females": float(rng.integers(0, 9))}
            for place in places(0.1)
            for age in range(1, last_age + 3)
        ]
    return stock, rows


@given(st.integers(0, 10**6))
def test_the_kernels_agree_with_the_twin(seed):
    rng = np.random.default_rng(seed)
    stock, rows = random_ocean(rng)
    tables = {name: SimpleNamespace(rows=table) for name, table in rows.items()}
    model = MultistockModel(stock, tables)
    data = ocean_data(model, tables)
    ranges = {
        "K": (600, 4000),
        "mixing": (0.05, 0.95),
        "dispersal": (0, 0.07),
        "reporting": (0.4, 1),
        "a50": (1, 6),
        "width": (0.3, 3),
    }
    sets = np.column_stack([rng.uniform(*ranges[one.family], 19) for one in model.parameters])
    history = model.history(sets)
    scores = score(model, data, sets)

    for row in (3, 18):  # in a full batch of lanes, and in a part of one
        values = dict(zip(model.names, sets[row], strict=True))
        twin = Twin(stock, rows, values, model.constants.resilience, model.constants.compensation)
        females, abundance, terms = twin.run()
        np.testing.assert_allclose(history.mature_females[row, :-1], females, rtol=1e-9, atol=1e-7)
        np.testing.assert_allclose(history.abundance[row, :-1], abundance, rtol=1e-9, atol=1e-7)
        np.testing.assert_allclose(history.numbers[row], twin.N.transpose(1, 0, 2), rtol=1e-9, atol=1e-7)
        if abundance.min() > 1:  # the terms of a sub-area with no whales rest on floors
            np.testing.assert_allclose(scores.terms[row], terms, rtol=1e-9, atol=1e-6)
        np.testing.assert_array_equal(history.numbers[row], model.history(sets[row : row + 1]).numbers[0])


def north_atlantic(trial, *overrides):
    four_percent = ["stock.biology.msyr=0.04", "stock.biology.msy_component=mature"] if trial.endswith("4") else []
    keys = ["stock=na_fin", f"stock.folder={TABLES}", "analysis=fit", f"stock.hypothesis={trial[4]}", *four_percent]
    return study(*keys, *overrides, config_dir=ROOT / "experiments/north_atlantic")


@published
@pytest.mark.parametrize("row", range(6))
def test_the_iwcs_program_at_fixed_parameters(row):
    fit = pd.read_csv(TABLES / "fits.csv").iloc[row]
    weights = [f"stock.conditioning.weights.{source}={fit[f'w_{source}']}" for source in ("tags", "ages")]
    ocean = north_atlantic(fit.trial, *weights)
    model = ocean.model
    sets = fit[model.names].to_numpy(float)[None]
    scores = score(model, ocean.data, sets)
    assert scores.terms[0] == pytest.approx(fit[["surveys", "tags", "ages"]].to_numpy(float), abs=0.005)
    assert scores.objective[0] == pytest.approx(fit.objective, abs=0.005)
    assert (model.constants.resilience, model.constants.compensation) == pytest.approx((fit.A, fit.z), rel=1e-5)
    if fit.weights == "as_read":
        expected = pd.read_csv(TABLES / "history.csv").query("trial == @fit.trial").iloc[:, 2:]
        history = model.history(sets)
        np.testing.assert_allclose(
            np.hstack([history.mature_females[0], history.abundance[0]])[:-1], expected, rtol=1e-4
        )


@published
@pytest.mark.parametrize(("trial", "most"), [("NF-B1-1", 41.4067), ("NF-B3-1", 41.295), ("NF-B2-4", 7.994)])
def test_the_search_reaches_the_iwcs_optimum(trial, most):
    ocean = north_atlantic(trial, *(["stock.conditioning.weights.ages=0.001"] if trial.endswith("4") else []))
    end = fit_from(ocean.model, ocean.data, starting_point(ocean.model, ocean.data, None))
    assert end.converged
    assert end.objective < most


def test_pseudo_data_scatter_about_the_observations():
    stock, rows = random_ocean(np.random.default_rng(0))
    rows["surveys"] = [{"year": 1980, "area": "a0", "estimate": estimate, "cv_fit": 0.4} for estimate in (1000.0, 60.0)]
    rows["tag_releases"] = [{"release": "1", "year": 1975, "area": "a0", "tagged": 50.0, "same_season": 5.0}]
    rows["tag_recoveries"] = [{"release": "1", "year": 1977, "area": "a0", "recovered": 10.0}]
    rows["catch_at_age"] = [{"year": 1980, "area": "a0", "age": age, "males": 5.0, "females": 0.0} for age in (1, 3)]
    stock.conditioning.least_pseudo_estimate = 50
    tables = {name: SimpleNamespace(rows=table) for name, table in rows.items()}
    model = MultistockModel(stock, tables)
    data = ocean_data(model, tables)
    drawn = [pseudo_data(model, data, 0.01, generator(1, "test", row)).seen for row in range(2000)]

    estimates = np.array([one.estimate for one in drawn])
    assert estimates[:, 0].mean() == pytest.approx(1000, rel=0.03)
    assert np.log(estimates[:, 0]).std() == pytest.approx(0.4, rel=0.05)
    assert estimates[:, 1].min() > 50
    recovered = np.array([one.recovered[0] for one in drawn])
    assert (recovered.mean(), recovered.var()) == pytest.approx((10, 50 * 0.2 * 0.8), rel=0.1)
    assert np.mean([one.same_season for one in drawn]) == pytest.approx(5, rel=0.05)
    shares = np.array([one.age_shares[0] for one in drawn])
    np.testing.assert_allclose(shares[:, [0, 2]].sum(axis=1), 1)
    assert np.log(shares[:, 0] / shares[:, 2]).var() == pytest.approx(2 * 0.01 / 0.5, rel=0.1)
