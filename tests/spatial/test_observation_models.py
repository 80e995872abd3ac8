"""Added and estimated variances, q as a parameter, correlated years and MSYL. All data here are synthetic."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import fin_whales, study, write_tables
from tests.twins import observations as twin

YEARS = np.arange(1980, 2016, 3)
CVS = np.linspace(0.1, 0.3, len(YEARS))
CORRELATION = 0.7 ** np.abs(np.subtract.outer(YEARS, YEARS) / 3)
AGES = {"male_recruitment": 4, "female_recruitment": 4, "maturity": 7}
TRUTH = {
    "K_a": 10_000,
    "growth_rate": 0.04,
    "added_cv": 0.1,
    "added_cv_ship": 0.25,
    "added_cv_north": 0.2,
    "q_north": 0.002,
    "sigma_north": 0.3,
    "msyl": 0.65,
}
BY_SOURCE = {"survey_correlation": {"ship": "years.csv"}}
BY_SERIES = {"cpue_correlation": {"north": "years.csv"}}


def write_matrix(path, matrix=CORRELATION, years=YEARS, corner="year"):
    lines = [[corner, *years], *([year, *row] for year, row in zip(years, matrix, strict=True))]
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))


def write(folder, parameters=(), files=(), sigma="cv", **stock):
    """Surveys of the sources `ship` and `air`, and the series `north` and `south`."""
    rng = np.random.default_rng(3)
    whales = 3500 * np.exp(0.025 * (YEARS - 1980))
    surveys = [
        {"year": year, "estimate": n * rng.lognormal(0, 0.3), "cv": cv, "source": "Ship"}
        for year, n, cv in zip(YEARS, whales, CVS, strict=True)
    ]
    surveys += [{"year": year, "estimate": 5000, "cv": 0.15, "source": "air"} for year in (1990, 1995, 2001)]
    cpue = [
        {"series": series, "year": year, "cpue": 0.002 * n * rng.lognormal(0, 0.3), "cv": cv}
        for series in ("north", "south")
        for year, n, cv in zip(YEARS, whales, CVS, strict=True)
    ]
    tables = {"catches": [{"year": year, "catch": 300} for year in range(1930, 1965)], "surveys": surveys, "cpue": cpue}
    usual = {
        "first_year": 1930,
        "last_year": 2015,
        "synthetic": True,
        "log_sd": "exact",
        "biology": {"dynamics": "logistic"},
        "parameters": {name: {} for name in parameters} if isinstance(parameters, tuple) else parameters,
        "cpue": {"north": {"sigma": sigma, "source": "northern"}, "south": {"sigma": 0.3}},
        "files": {name: f"{name}.csv" for name in tables} | dict(files),
    }
    write_tables(folder, usual | stock, **tables)
    write_matrix(folder / "stock/years.csv")


def model_in(folder, *overrides):
    return study("stock=x", "analysis=fit", *overrides, config_dir=folder).model


def sets_of(model, count=3):
    truth = np.array([TRUTH.get(one.name, one.value) for one in model.parameters], float)
    return truth * np.linspace(1, 1.2, count)[:, None]


def nll_of(model, sets, source):
    return model.evaluate(sets).nll[:, model.sources.index(source)]


INDEX_MODELS = [
    ((), "cv"),
    ((), 0.2),
    ((), "estimate"),
    (("added_cv_north",), "cv"),
    (("q_north",), "cv"),
    (("q_north",), "estimate"),
    (("q_north", "added_cv_north"), "cv"),
]


@pytest.mark.parametrize("last_year", [2015, 2000])
@pytest.mark.parametrize("is_correlated", [False, True])
@pytest.mark.parametrize(("parameters", "sigma"), INDEX_MODELS)
def test_an_index_against_its_twin(tmp_path, parameters, sigma, is_correlated, last_year):
    write(tmp_path, parameters, BY_SERIES if is_correlated else {}, sigma)
    model = model_in(tmp_path)
    model = model.with_data(model.data.until(last_year - 1930))
    kept = last_year >= YEARS
    sets = sets_of(model)
    whales = model.abundance_paths(sets)[:, YEARS[kept] - 1930, 0]
    observed = model.data.indices.value.reshape(2, -1)  # [series, year]
    correlation = (CORRELATION if is_correlated else np.eye(len(YEARS)))[np.ix_(kept, kept)]
    own_sd = np.sqrt(np.log1p(CVS[kept] ** 2)) if sigma == "cv" else np.full(kept.sum(), 0.2 if sigma == 0.2 else 1)
    likelihood = twin.nll if "q_north" in parameters else twin.nll_with_level_integrated
    for i, values in enumerate(sets):
        named = dict(zip(model.names, values, strict=True))
        added = np.log1p(named.get("added_cv_north", 0) ** 2)
        covariance = twin.covariance(own_sd * named.get("sigma_north", 1), correlation, added)
        residuals = np.log(observed[0] / whales[i] / named.get("q_north", 1))
        wanted = twin.above_perfect_fit(likelihood, residuals, covariance, twin.covariance(own_sd, correlation))
        assert nll_of(model, sets, "northern")[i] == pytest.approx(wanted, abs=1e-7)
        of_south = np.log(observed[1] / whales[i])
        assert nll_of(model, sets, "cpue")[i] == pytest.approx(0.5 * kept.sum() * of_south.var() / 0.3**2)


@pytest.mark.parametrize(("variant", "weight", "last_year"), [("appendix", 1, 2015), ("published", 2, 1999)])
@pytest.mark.parametrize("is_correlated", [False, True])
@pytest.mark.parametrize("parameters", [(), ("added_cv",), ("added_cv_ship",), ("added_cv", "added_cv_ship")])
def test_surveys_against_their_twin(tmp_path, parameters, is_correlated, variant, weight, last_year):
    write(tmp_path, parameters, BY_SOURCE if is_correlated else {})
    model = model_in(tmp_path, f"variant={variant}")
    model = model.with_data(model.data.until(last_year - 1930))
    surveys = model.data.surveys
    is_ship = surveys.estimate != 5000
    correlation = np.eye(len(is_ship))
    if is_correlated:
        correlation[np.ix_(is_ship, is_ship)] = CORRELATION[: is_ship.sum(), : is_ship.sum()]
    own = twin.covariance(np.sqrt(np.log1p(surveys.cv**2)), correlation)
    sets = sets_of(model)
    for values, whales, found in zip(sets, model.abundance_paths(sets), nll_of(model, sets, "surveys"), strict=True):
        named = dict(zip(model.names, values, strict=True))
        shared = named.get("added_cv", 0)
        added = np.log1p(np.where(is_ship, named.get("added_cv_ship", shared), shared) ** 2)
        residuals = np.log(surveys.estimate / whales[surveys.year, 0])
        assert found == pytest.approx(weight * twin.above_perfect_fit(twin.nll, residuals, own + np.diag(added), own))


def assert_log_errors_are_exact(model, sets):
    """More whales by exp(d) are to the likelihood as observations that are smaller by it."""
    rng = np.random.default_rng(1)
    whole = model.trajectories(sets)
    for kind in model.data.kinds:
        years = np.unique(kind.years)
        components = {name: whales[:, years] for name, whales in whole.components.items()}
        trajectories = replace(whole, years=years, components=components)
        residuals, precision = kind.log_errors(trajectories, model.variant.surveys_count_double)
        count = len(kind.points().year)
        assert residuals.shape == (len(sets), count) and precision.shape[1:] == (count, count)
        if not count:
            continue
        d = rng.normal(0, 0.3, count)
        field = "value" if kind.name == "cpue" else "estimate"
        moved = replace(kind, **{field: getattr(kind, field) * np.exp(-d)})
        other = model.with_data(replace(model.data, kinds=tuple(moved if k is kind else k for k in model.data.kinds)))
        change = other.evaluate(sets).nll.sum(axis=1) - model.evaluate(sets).nll.sum(axis=1)
        before, after = (0.5 * (r[:, None] @ precision @ r[..., None]).ravel() for r in (residuals, residuals - d))
        np.testing.assert_allclose(after - before, change, atol=1e-7)


@pytest.mark.parametrize("files", [{}, BY_SERIES | BY_SOURCE])
@pytest.mark.parametrize("of_surveys", [(), ("added_cv",), ("added_cv_ship",)])
@pytest.mark.parametrize(("parameters", "sigma"), INDEX_MODELS)
def test_log_errors_give_the_change_in_the_likelihood(tmp_path, parameters, sigma, of_surveys, files):
    write(tmp_path, parameters + of_surveys, files, sigma)
    model = model_in(tmp_path, "variant=published" if files else "variant=appendix")
    sets = sets_of(model)
    assert_log_errors_are_exact(model, sets)
    trajectories = model.trajectories(sets)
    varies = sigma == "estimate" or "added_cv_north" in parameters
    assert len(model.data.indices.log_errors(trajectories, False).precision) == (3 if varies else 1)
    assert len(model.data.surveys.log_errors(trajectories, False).precision) == (3 if of_surveys else 1)


def test_log_errors_of_marks_calves_and_series_that_covary(tmp_path):
    model = fin_whales()
    values = [8000 if one.family == "K" else one.value or 0.1 for one in model.parameters]
    assert_log_errors_are_exact(model, np.array([values]))
    parameters = {"natural_mortality": {"value": 0.04}, "growth_rate": {}}
    write(tmp_path, parameters, {"calves": "surveys.csv", "cpue": None}, biology=AGES)
    model = model_in(tmp_path)
    assert_log_errors_are_exact(model, sets_of(model) * [1.2, 1, 1, 1, 0.5, 1])
