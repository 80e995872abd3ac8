"""The sections of a multi-stock page, in order."""

from egi.report.parts import Report
from egi.report.run import Run


def labels(run: Run) -> dict[str, str]:
    found = {"stock": run.attrs["stock"]}
    if run.stock["hypothesis"]:
        found["hypothesis"] = run.stock["hypothesis"]
    found["MSYR"] = f"{100 * run.stock['biology']['msyr']:g}%"
    return found


REPORT = Report(
    sections=[],
    labels=labels,
)
