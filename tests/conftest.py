import pytest
from hypothesis import HealthCheck, settings

import egi
from tests.support import ROOT, said

# Seeded, and with no deadline: the first example may compile a kernel.
settings.register_profile(
    "egi", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("egi")


@pytest.fixture
def run(tmp_path):
    """egi.run without Ray, in a folder named by `out`."""
    return lambda *overrides, out="out", **keys: egi.run(*overrides, cluster="serial", out=tmp_path / out, **keys)


@pytest.fixture(scope="session")
def assessment_folder(tmp_path_factory):
    """`python run.py`, at its full size, on Ray."""
    folder = tmp_path_factory.mktemp("assessment")
    egi.run(out=folder)
    return folder


@pytest.fixture(scope="session")
def assessment(assessment_folder):
    return egi.run(out=assessment_folder)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """When tests run in parallel, those that share a cluster or the assessment stay in one process."""
    for item in items:
        shares_assessment = "assessment_folder" in item.fixturenames
        item.add_marker(pytest.mark.xdist_group("assessment" if shares_assessment else item.path.stem))


@pytest.fixture
def case(run, tmp_path):
    """Run the stock in a folder of tests/cases. Returns the results and the report's text."""

    def run_case(name, *overrides, out="out", **keys):
        tree = run("stock=x", *overrides, config_dir=ROOT / "tests/cases" / name, out=out, **keys)
        return tree, said(tmp_path / out)

    return run_case
