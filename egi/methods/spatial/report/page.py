"""The sections of a spatial stock's page, in order, and the comparison of a sweep."""

from egi.methods.spatial.report import (
    cases,
    data,
    diagnostics,
    fit,
    fit_to_data,
    intervals,
    names,
    overview,
    paper,
    posterior,
    projection,
)
from egi.report.parts import Report, Section, number, table_of
from egi.report.run import Run


def _compare(runs: list[tuple[str, Run]]) -> list[Section]:
    rows = [
        {
            "Run": name,
            "K": number(run["fit"].total_K, 0),
            "Depletion": number(run["fit"].depletion.sel(area="total", component=names.hunted(run)), 3),
            "-ln L": number(run["fit"].nll.sum(), 3),
            "Note": "" if run["fit"].converged else "DID NOT CONVERGE",
        }
        for name, run in runs
        if "fit" in run
    ]
    return [Section("Fits", parts=[table_of("fits", "Maximum-likelihood fits.", rows)])] if rows else []


REPORT = Report(
    sections=[
        ("data", overview.overview),
        ("fit", fit.status),
        ("fit", fit.estimates),
        ("posterior", posterior.status),
        ("variants", paper.comparison),
        ("data", data.inputs),
        ("residuals", fit_to_data.fit_to_data),
        ("sensitivities", cases.side_by_side),
        ("data", intervals.intervals),
        ("posterior", posterior.posterior),
        ("posterior_checks", posterior.checks),
        ("projection", projection.projection),
        ("jitter", diagnostics.jitter),
        ("fit", diagnostics.retrospective),
        ("hindcast", diagnostics.hindcast),
        ("predictive", diagnostics.predictive),
        ("self_test", diagnostics.self_test),
    ],
    labels=lambda run: {key: run.attrs[key] for key in ("stock", "case", "variant")},
    compare=_compare,
)
