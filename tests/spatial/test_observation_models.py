"""Added and estimated variances, q as a parameter, correlated years and MSYL. All data here are synthetic."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.stats import kstest

from egi.errors import InputError
from egi.methods.spatial.model.simulation import draw, expectations
from egi.methods.spatial.model.sustainable import r_of, sustainable_yield
from tests.support import fin_whales, said, study, write_tables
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


@pytest.mark.parametrize(("parameters", "sigma"), [((), "cv"), ((), "estimate"), (("q_north", "added_cv_north"), "cv")])
def test_simulated_data_have_the_likelihoods_covariance_and_pass_its_tests(tmp_path, parameters, sigma):
    write(tmp_path, (*parameters, "added_cv_ship"), BY_SERIES | BY_SOURCE, sigma)
    model = model_in(tmp_path)
    (expected,) = expectations(model, sets_of(model, 1))
    rng = np.random.default_rng(2)
    simulated = [draw(model.data, expected, rng) for _ in range(1000)]

    own_sd = np.sqrt(np.log1p(CVS**2))
    of_index = twin.covariance(
        own_sd if sigma == "cv" else np.full(len(YEARS), 0.3), CORRELATION, np.log1p(0.2**2) if parameters else 0
    )
    of_ship = twin.covariance(own_sd, CORRELATION, np.log1p(0.25**2))
    is_ship = model.data.surveys.estimate != 5000
    for wanted, values in (
        (of_index, [one.indices.value[: len(YEARS)] for one in simulated]),
        (of_ship, [one.surveys.estimate[is_ship] for one in simulated]),
    ):
        errors = np.sqrt((wanted**2 + np.outer(wanted.diagonal(), wanted.diagonal())) / len(simulated))
        assert (np.abs(np.cov(np.log(values).T) - wanted) < 4 * errors).all()

    northern = model.data.indices.sources.index("northern")
    for chances in (
        [one.indices.misfit_tests(expected["cpue"])[northern][0] for one in simulated],
        [one.surveys.misfit_tests(expected["surveys"])[0][0] for one in simulated],
    ):
        assert kstest(chances, "uniform").pvalue > 0.001


def test_a_hindcasts_q_is_the_least_squares_one_of_the_earlier_years(tmp_path):
    write(tmp_path, ("added_cv_north",), BY_SERIES)
    model = model_in(tmp_path)
    (expected,) = expectations(model, sets_of(model, 1))
    indices = model.data.indices
    whales = expected["cpue"].centre
    covariance = twin.covariance(np.sqrt(np.log1p(CVS**2)), CORRELATION, np.log1p(0.2**2))[:5, :5]
    weights = np.linalg.inv(covariance).sum(axis=0)
    log_q = np.average(np.log(indices.value / whales)[:5], weights=weights)
    assert indices.predict(expected["cpue"], YEARS[4] - 1930).centre[5] == pytest.approx(np.exp(log_q) * whales[5])
    before_any_point = model.with_data(model.data.until(40))
    assert not before_any_point.evaluate(sets_of(model)).nll.any()


@pytest.mark.parametrize(
    ("parameters", "added_cv"),
    [(("added_cv", "added_cv_ship"), 0.25), (("added_cv", "added_cv_air"), 0.1), (("added_cv_north",), 0)],
)
def test_a_closed_loops_surveys_have_the_added_cv_of_the_latest_real_one(tmp_path, parameters, added_cv):
    write(tmp_path, parameters)
    model = model_in(tmp_path)
    values = [TRUTH.get(name, 0.9) for name in model.names]
    assert model.scalar(model.vectors(np.array([values])), "added_cv") == added_cv


@pytest.mark.parametrize(
    "biology",
    [{"dynamics": "logistic"}, AGES, AGES | {"maturity": 4}, AGES | {"female_recruitment": 1, "maturity": 20}],
)
@pytest.mark.parametrize("rate", ["growth_rate", "r"])
def test_the_exponent_gives_the_msyl(tmp_path, biology, rate):
    rate = "growth_rate" if "dynamics" in biology else rate
    write(tmp_path, {"msyl": {}, rate: {}, "natural_mortality": {}}, biology=biology)
    model = model_in(tmp_path)
    rng = np.random.default_rng(4)
    sets = np.tile(sets_of(model, 1), (40, 1))
    named = {rate: rng.uniform(0.002, 0.118, 40), "msyl": np.repeat([0.4, 0.5, 0.6, 0.8, 0.95], 8)}
    named["natural_mortality"] = rng.uniform(0.01, 0.1, 40)
    for name in named.keys() & model.names:
        sets[:, model.names.index(name)] = named[name]
    exponents = model.scalar(model.vectors(sets), "density_exponent")
    productivity = named[rate]
    if rate == "growth_rate" and "dynamics" not in biology:
        productivity = r_of(productivity, named["natural_mortality"], model.structure)
    levels = [
        sustainable_yield(*row, model.structure).msyl
        for row in zip(productivity, named["natural_mortality"], exponents, strict=True)
    ]
    np.testing.assert_allclose(levels, named["msyl"], atol=2e-6)
    sets[:, model.names.index(rate)] = 0
    assert np.isfinite(model.scalar(model.vectors(sets), "density_exponent")).all()


def with_cell(row, column, value, mirrored=True):
    matrix = CORRELATION.copy()
    matrix[row, column] = value
    if mirrored:
        matrix[column, row] = value
    return {"matrix": matrix}


@pytest.mark.parametrize("files", [BY_SERIES, BY_SOURCE])
@pytest.mark.parametrize(
    ("table", "message"),
    [
        (with_cell(2, 0, 0.3, mirrored=False), r"years.csv, row 4, column '1980': the matrix is not symmetric: row 2"),
        (with_cell(2, 0, -0.9), r"years.csv, row 4, column '1986': the correlation matrix is not positive definite"),
        (with_cell(1, 1, 0.04), r"years.csv, row 3, column '1983': 0.04 is on the diagonal, which must be 1"),
        ({"years": [*YEARS[:-1], 2014]}, r"years.csv, row 13, column 'year': there is no point in 2014 in the"),
        ({"years": YEARS[1:], "matrix": CORRELATION[1:, 1:]}, r"years.csv: no row or column for 1980, when"),
        ({"years": [*YEARS[:-1], "last"]}, r"years.csv, row 13, column 'year': 'last' is not a year"),
    ],
)
def test_a_bad_table_of_correlations(tmp_path, files, table, message):
    write(tmp_path, files=files)
    write_matrix(tmp_path / "stock/years.csv", **table)
    with pytest.raises(InputError, match=message):
        model_in(tmp_path)


def test_correlations_may_be_in_any_order_with_a_blank_corner_or_seasons(tmp_path):
    write(tmp_path, files=BY_SERIES, reading={"season_year": "first"})
    wanted = model_in(tmp_path).data.indices.correlation
    order = np.random.default_rng(0).permutation(len(YEARS))
    for years, corner in ((YEARS[order], '""'), ([f"{year}/{year + 1}" for year in YEARS[order]], "Season")):
        write_matrix(tmp_path / "stock/years.csv", CORRELATION[np.ix_(order, order)], years, corner)
        np.testing.assert_array_equal(model_in(tmp_path).data.indices.correlation, wanted)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"parameters": ("msyl", "density_exponent")}, "msyl takes the place of density_exponent"),
        (
            {"parameters": ("msyl", "natural_mortality"), "biology": AGES | {"maturity": 3}},
            "parameters.msyl: females that calve before",
        ),
        (
            {"parameters": ("added_cv_boat",)},
            "added_cv_boat: no such parameter. The surveys' column 'source' has: Ship",
        ),
        ({"parameters": ("q_east",)}, "q_east: no such parameter. The CPUE series are: north, south"),
        ({"parameters": ("sigma_north",)}, "sigma_north: no such parameter. It needs stock.cpue.<series>.sigma"),
        ({"parameters": ("added_cv_north",), "sigma": "estimate"}, "added_cv_north: stock.cpue.north.sigma is estim"),
        ({"files": {"cpue_correlation": "years.csv"}}, "cpue_correlation: there are several CPUE series"),
        ({"files": {"cpue_correlation": ["years.csv"]}}, "cpue_correlation.*give one file"),
        ({"files": {"cpue_correlation": {"nort": "years.csv"}}}, "cpue_correlation.nort: no row of the CPUE series"),
        ({"files": {"survey_correlation": "years.csv"}}, "survey_correlation: .* several points in 1995, 2001"),
        (
            {"files": {"survey_correlation": "years.csv"}, "parameters": ("added_cv_ship",)},
            "survey_correlation: surveys with different added CVs",
        ),
        (
            {"parameters": {"growth_rate": {"prior": {"distribution": "loguniform"}}}},
            "growth_rate.bounds: a loguniform prior needs a lower bound above 0",
        ),
    ],
)
def test_bad_settings(tmp_path, settings, message):
    write(tmp_path, **settings)
    with pytest.raises(InputError, match=message):
        model_in(tmp_path)


def test_a_series_that_covaries_with_others_has_no_parameters():
    name = fin_whales().data.indices.series[np.count_nonzero(fin_whales().data.indices.covariance, axis=0).argmax()]
    with pytest.raises(InputError, match=f"q_{name} cannot apply to CPUE series '{name}', which stock.files.cpue_cov"):
        fin_whales(f"+stock.parameters.q_{name}.value=1")


def test_every_analysis(run, tmp_path):
    parameters = {
        "abundance": {"year": 2000, "bounds": [1000, 20_000], "prior": {"distribution": "loguniform"}},
        "growth_rate": {"prior": {"distribution": "beta", "a": 2, "b": 40, "over": [0, 1]}},
        "msyl": {"value": 0.65, "prior": {"distribution": "uniform"}},
        "added_cv_ship": {"prior": {"distribution": "exponential", "mean": 0.3}},
        "sigma_north": {"prior": {"distribution": "inverse_gamma", "shape": 3, "scale": 0.8}},
        "q_south": {"bounds": [0, 1], "prior": {"distribution": "gamma", "shape": 2, "scale": 0.002}},
    }
    files = BY_SERIES | BY_SOURCE | {"catches": ["catches.csv", "late.csv"]}
    write(
        tmp_path, parameters, files, "estimate", alternatives={"other": {"cpue": "cpue.csv"}}, cases=["base", "other"]
    )
    (tmp_path / "stock/late.csv").write_text("year,catch\n2010,5\n")
    (tmp_path / "case").mkdir()
    (tmp_path / "case/other.yaml").write_text(yaml.safe_dump({"alternative": "other"}))
    small = "analysis.draws=1000", "analysis.chains=2", "analysis.simulations=4", "analysis.jitters=2"
    tree = run("stock=x", *small, "analysis.peels=1", "analysis.hindcasts=1", config_dir=tmp_path)
    assert {"profile", "sensitivities", "retrospective", "hindcast", "predictive", "self_test"} <= set(tree.children)
    assert tree["fit/converged"] and tree["fit/msyl"] == 0.65
    assert tree["fit/q_south"] == pytest.approx(0.002, rel=0.3) and 0.1 < tree["fit/sigma_north"] < 1
    assert {"msyl", "density_exponent", "added_cv_ship", "sigma_north", "q_south"} <= set(tree["posterior"])
    assert np.isfinite(tree["hindcast/predicted"]).all() and np.isfinite(tree["residuals/independent_residual"]).all()
    page = said(tmp_path / "out")
    for words in (
        "Added CV, ship",
        "inverse gamma(shape 3, scale 0.8)",
        "over 0 to 1, cut to",
        "catches.csv + late.csv",
    ):
        assert words in page

    for path in (tmp_path / "stock").glob("*.csv"):
        path.unlink()
    stored = {"analysis.posterior": tmp_path / "out"}
    again = run("analysis=project", stored, out="again")
    np.testing.assert_array_equal(again["projection/p_below"], tree["projection/p_below"])
    np.testing.assert_array_equal(again["posterior_checks/misfit_p"], tree["posterior_checks/misfit_p"])
    run("analysis=evaluate", "procedure=pbr", "analysis.replicates=8", stored, out="loop")
    assert "stock.files.survey_correlation has no effect on a rule" in said(tmp_path / "loop")
