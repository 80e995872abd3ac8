"""How the fits ended in a trial or a model-free test, which both have outer and inner data sets."""

from egi.methods.sexratio.report.strata import Stratum
from egi.methods.sexratio.report.words import counted
from egi.notices import Notice, serious
from egi.report.parts import Table, number

_NOUNS = {"outer": "synthetic data set", "inner": "further simulation"}


def _counts(results: Stratum, layer: str) -> list[int]:
    """The data sets of a layer that converged, that did not, and whose catches were not possible."""
    return [int(count) for count in results.data[f"{layer}_status_total"].values]


def doubtful_fits(results: Stratum) -> int:
    return sum(sum(_counts(results, layer)[1:]) for layer in _NOUNS)


def outcome_warnings(results: Stratum) -> list[Notice]:
    warnings = []
    for layer, noun in _NOUNS.items():
        converged, failed, impossible = _counts(results, layer)
        total = converged + failed + impossible
        among = counted(total, noun) + results.suffix
        if failed:
            message = (
                f"The fit did not converge for {failed:,} of {among}. They are counted as they stand. A few will not"
                " move the results; if they are more than about one in 100, compare with a simpler model=."
            )
            warnings.append(serious("failed_fits", message, of=layer, stratum=results.name, failed=failed, total=total))
        if impossible:
            message = (
                f"The stock could not sustain the catches in {impossible:,} of {among}. They are left out, so the"
                " results speak only of stocks that survived. If they are many, test a larger K."
            )
            warnings.append(
                serious("catches_not_possible", message, of=layer, stratum=results.name, count=impossible, total=total)
            )
    return warnings


def outcome_table(populations: list[Stratum]) -> Table:
    rows = []
    for results in populations:
        for layer in _NOUNS:
            counts = [number(count, 0) for count in _counts(results, layer)]
            rows.append([layer.capitalize() + results.suffix, *counts])
    caption = (
        "How the fits ended. The outer data sets are the synthetic ones that are assessed, and the inner ones are the"
        " further simulations that each assessment makes."
    )
    return Table("fit_status", caption, ["Data sets", "Converged", "Not converged", "Catches not possible"], rows)
