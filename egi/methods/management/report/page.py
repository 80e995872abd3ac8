"""The sections of the pages on catch limits, in order."""

from egi.methods.management.report import comparison, evaluation, limit, tuning
from egi.methods.management.report.stock import STOCK_PAGE, is_generic
from egi.report.parts import Report
from egi.report.run import Run

_USUAL_SCENARIO = "posterior"


def _labels(run: Run) -> dict[str, str]:
    labels = {} if is_generic(run) else dict(STOCK_PAGE.labels(run))
    labels["procedure"] = run.attrs["procedure"]
    if "scenario" in run.attrs:
        if run.attrs["scenario"] != _USUAL_SCENARIO:
            labels["scenario"] = run.attrs["scenario"]
        labels["data"] = "synthetic futures"
    return labels


REPORT = Report(
    sections=[
        ("catch_limit", limit.catch_limit),
        ("tuning", tuning.tuning),
        ("evaluation", evaluation.evaluation),
        *STOCK_PAGE.sections,
    ],
    labels=_labels,
    compare=comparison.compare,
)
