"""The sections of a sex-ratio stock's page, in order."""

from egi.methods.sexratio.report import catches, comparison, fit, limits, model_free, retrospective, trials
from egi.report.parts import Report
from egi.report.run import Run


def _labels(run: Run) -> dict[str, str]:
    labels: dict[str, str] = {key: run.attrs[key] for key in ("stock", "trial", "model") if key in run.attrs}
    labels["MSYR"] = f"{100 * run.config['msyr']:g}%"
    if "trial" in run or "model_free" in run:
        labels["data"] = "synthetic, simulated from the stock's own"
    return labels


REPORT = Report(
    sections=[
        ("trial", trials.trial),
        ("limits", limits.limits),
        ("retrospective", retrospective.retrospective),
        ("model_free", model_free.model_free),
        ("fit", fit.fit),
        ("data", catches.catches),
    ],
    labels=_labels,
    compare=comparison.compare,
)
