"""The sections of the pages on catch limits, in order."""

from egi.methods.management.report import comparison, evaluation, limit, tuning
from egi.methods.spatial.report import data, posterior
from egi.report.parts import Report
from egi.report.run import Run


def _labels(run: Run) -> dict[str, str]:
    labels: dict[str, str] = {
        key: run.attrs[key] for key in ("stock", "case", "variant", "procedure", "scenario") if key in run.attrs
    }
    if "data" not in run:
        del labels["stock"]
    return labels | ({"data": "synthetic futures, simulated from the stock's own"} if "scenario" in labels else {})


REPORT = Report(
    sections=[
        ("catch_limit", limit.catch_limit),
        ("tuning", tuning.tuning),
        ("evaluation", evaluation.evaluation),
        ("posterior", posterior.convergence),
        ("posterior_checks", posterior.checks),
        ("data", data.inputs),
    ],
    labels=_labels,
    compare=comparison.compare,
)
