"""The sections of a sex-ratio stock's page, in order."""

from egi.methods.sexratio.report import comparison, fit, limits, trials
from egi.report.parts import Report
from egi.report.run import Run


def _labels(run: Run) -> dict[str, str]:
    labels: dict[str, str] = {key: run.attrs[key] for key in ("stock", "trial", "model") if key in run.attrs}
    labels["MSYR"] = f"{100 * run.config['msyr']:g}%"
    return labels | (
        {"data": "synthetic, simulated from the stock's own"} if "trial" in run or "model_free" in run else {}
    )


REPORT = Report(
    sections=[
        ("trial", trials.trial),
        ("limits", limits.limits),
        ("retrospective", limits.retrospective),
        ("model_free", trials.model_free),
        ("fit", fit.fit),
        ("data", fit.catches),
    ],
    labels=_labels,
    compare=comparison.compare,
)
