"""The sections of a spatial stock's page, in order."""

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
    priors,
    process_error,
    projection,
    risks,
    status,
    sweep,
)
from egi.report.parts import Report

REPORT = Report(
    sections=[
        ("data", overview.overview),
        ("history", status.of_posterior),
        ("fit", status.of_fit),
        ("projection", status.of_projection),
        ("projection", risks.summary),
        ("data", process_error.process_error),
        ("data", intervals.intervals),
        ("fit", fit.estimates),
        ("priors", priors.priors),
        ("variants", paper.comparison),
        ("data", data.inputs),
        ("residuals", fit_to_data.fit_to_data),
        ("sensitivities", cases.side_by_side),
        ("posterior", posterior.posterior),
        ("posterior_checks", posterior.checks),
        ("projection", projection.projection),
        ("jitter", diagnostics.jitter),
        ("fit", diagnostics.retrospective),
        ("hindcast", diagnostics.hindcast),
        ("predictive", diagnostics.predictive),
        ("self_test", diagnostics.self_test),
    ],
    labels=names.labels,
    compare=sweep.compare,
)
