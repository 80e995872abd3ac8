"""The sex-ratio method's first screens, and the kinds and figures of its warnings."""

import json

import numpy as np
import pytest
import xarray as xr

from egi.methods.sexratio.report import rejection
from egi.methods.sexratio.report.fit_warnings import fit_warnings
from egi.methods.sexratio.report.limit_warnings import limit_warnings
from egi.methods.sexratio.report.outcomes import doubtful_fits, outcome_warnings
from egi.methods.sexratio.report.strata import Stratum

STATUSES = ["converged", "not_converged", "catches_not_possible"]


def screen(folder):
    return " ".join((folder / "screen.txt").read_text(encoding="utf-8").split())


def test_the_first_screen_gives_each_limit_once(run, tmp_path):
    tree = run("stock=wg_minke", "analysis.replicates=40")
    text = screen(tmp_path / "out")
    for level in (0.9, 0.95):
        K, abundance, _ = tree["limits/lower_limit"].sel(level=level).values
        assert f"at {level:.0%} confidence: at least {abundance:,.0f}" in text
        assert text.count(f"{K:,.0f}") == 1


def test_a_setting_without_effect_is_stored_with_its_key(run):
    warnings = run("stock=wg_minke", "analysis=check", "stock.trend_years=[1950,1980]")["warnings"]
    figures = dict(zip(warnings["kind"].values, warnings["figures"].values, strict=True))
    assert json.loads(figures["setting_without_effect"]) == {"key": "stock.trend_years"}


def limits(replicates=1000, chosen=0, error=10.0, outcomes=(1000, 0, 0), **flags):
    flags = {"no_limit": False, "above_range": False, "crossings": 1} | flags
    variables = {name: ("level", [value]) for name, value in flags.items()}
    variables["lower_limit"] = (("level", "quantity"), [[1000.0]])
    variables["lower_limit_error"] = (("level", "quantity"), [[error]])
    variables["status_count"] = (("K", "status"), [list(outcomes)])
    labels = {"level": [0.95], "quantity": ["K"], "K": [1000.0], "status": STATUSES, "replicate": range(replicates)}
    return Stratum("north", xr.Dataset(variables, labels, {"K_values_chosen_by_user": chosen}))


@pytest.mark.parametrize(
    ("changes", "kind", "severity", "figures"),
    [
        ({"replicates": 18, "no_limit": True}, "too_few_replicates", "serious", {"needed": 19}),
        ({"no_limit": True}, "no_lower_limit", "serious", {"level": 0.95}),
        ({"above_range": True}, "every_K_rejected", "unusable", {}),
        ({"above_range": True, "chosen": 1}, "every_K_rejected", "serious", {}),
        ({"error": 60.0}, "imprecise_limit", "serious", {"relative_error": 0.06}),
        ({"crossings": 3}, "several_crossings", "serious", {"crossings": 3}),
        ({"outcomes": (998, 2, 0)}, "failed_fits", "serious", {"failed": 2, "total": 1000}),
        ({"outcomes": (989, 0, 11)}, "catches_not_possible", "serious", {"count": 11, "total": 1000}),
    ],
)
def test_warnings_on_limits(changes, kind, severity, figures):
    assert limit_warnings(limits()) == []
    (warning,) = limit_warnings(limits(**changes))
    assert (warning.kind, warning.severity) == (kind, severity)
    assert warning.figures.items() >= (figures | {"stratum": "north"}).items()


def test_warnings_on_a_fit():
    by_fishery = {"sigma": ("fishery", [0.1, 1.0]), "sigma_p": ("fishery", [0.001, 0.006])}
    fit = xr.Dataset({"on_edge": True, "converged": False, "runs_p": 0.01, **by_fishery}, {"fishery": ["a", "b"]})
    profile = xr.Dataset({"converged": ("K", [True, False])})
    warnings = fit_warnings(Stratum(None, fit), Stratum(None, profile))
    assert [one.kind for one in warnings] == ["sigma_collapsed", "on_edge", "sex_ratio_misfit", "failed_fits"]
    assert warnings[0].figures["fishery"] == "a" and warnings[0].severity == "unusable"
    assert warnings[-1].figures["failed"] == 2


def test_doubtful_fits_of_a_trial_are_counted():
    totals = {"outer_status_total": ("status", [8, 2, 0]), "inner_status_total": ("status", [95, 0, 5])}
    results = Stratum(None, xr.Dataset(totals))
    found = [(one.kind, one.figures["of"], one.figures["total"]) for one in outcome_warnings(results)]
    assert found == [("failed_fits", "outer", 10), ("catches_not_possible", "inner", 100)]
    assert doubtful_fits(results) == 7


@pytest.mark.parametrize(
    ("outer", "inner", "at_10", "at_5", "verdict"),
    [
        (1000, 999, 110, 40, "no"),
        (1000, 999, 70, 70, "high at 5%, low at 10%"),
        (1000, 999, 76, 69, "no"),  # each is the last count that is inside the tails
        (1000, 999, 75, 32, "low at 5%, low at 10%"),
        (2, 999, 1, 1, "no"),  # 2.9 standard errors from 5%, yet chance gives it one time in ten
        (2, 999, 2, 2, "high at 5%"),  # 0.25% at a rate of 5%, and 1% at a rate of 10%
        (1000, 8, 0, 0, "not tested"),
    ],
)
def test_the_verdict_on_a_trial(outer, inner, at_10, at_5, verdict):
    exceeding = np.repeat([0, 70, inner], [at_5, at_10 - at_5, outer - at_10])
    variables = {
        "rejection_rate": ("level", [at_10 / outer, at_5 / outer] if inner > 8 else [np.nan, np.nan]),
        "inner_exceeding": ("outer", exceeding),
        "inner_status_count": (("outer", "status"), np.tile([inner, 0], (outer, 1))),
    }
    labels = {"level": [0.9, 0.95], "inner": range(inner), "status": ["converged", "catches_not_possible"]}
    assert rejection.verdict(xr.Dataset(variables, labels)) == verdict
