"""The sections of a multi-stock page, in order."""

from egi.methods.multistock.report import bootstrap, fit, fit_to_data, ocean, trials, variants
from egi.report.parts import Report
from egi.report.run import Run


def labels(run: Run) -> dict[str, str]:
    found = {"stock": run.attrs["stock"]}
    if run.stock["hypothesis"]:
        found["hypothesis"] = run.stock["hypothesis"]
    found["MSYR"] = f"{100 * run.stock['biology']['msyr']:g}%"
    if "procedure" in run.attrs:
        found["procedure"] = run.attrs["procedure"]
        found["data"] = "synthetic futures"
    return found


REPORT = Report(
    sections=[
        ("implementation", variants.variants),
        ("fit", fit.estimates),
        ("bootstrap", bootstrap.replicates),
        ("data", ocean.ocean),
        ("fit", fit_to_data.fit_to_data),
    ],
    labels=labels,
    compare=trials.trials_by_variants,
)
