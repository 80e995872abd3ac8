"""The sensitivity cases: how far the estimates move when the model or the data are changed."""

import xarray as xr

from egi.methods.spatial.report import names
from egi.methods.spatial.report.fit_tables import fit_tables
from egi.methods.spatial.report.fit_warnings import fit_warnings
from egi.notices import Notice, minor
from egi.report.parts import Section
from egi.report.run import Run

_MISFIT_LEVEL = 0.05


def missed_sources(fit: xr.Dataset) -> list[str]:
    """The sources of data that it fits worse than chance would explain."""
    if "misfit_p" not in fit:  # a store of egi 0.1.0
        return []
    return fit.source.values[fit.misfit_p.values <= _MISFIT_LEVEL].tolist()


def _spread(run: Run, fits: dict[str, xr.Dataset]) -> str:
    """A sentence on how far depletion differs among the cases that converged."""
    if len(fits) == 1:
        return "Only one case was fitted, so there is nothing to compare. Name others in analysis.cases."
    depletions = {
        case: float(fit.depletion.sel(area="total", component=names.hunted(run)))
        for case, fit in fits.items()
        if fit.converged
    }
    if len(depletions) < 2:
        return f"Too few of the {len(fits)} sensitivity cases converged for them to be compared."
    lowest = min(depletions, key=depletions.__getitem__)
    highest = max(depletions, key=depletions.__getitem__)
    low = f"{depletions[lowest]:.0%}"
    high = f"{depletions[highest]:.0%}"
    cases = f"{len(fits)} sensitivity cases"
    if len(depletions) < len(fits):
        cases = f"{len(depletions)} of {cases} that converged"
    if low == high:
        return f"Each of the {cases} puts the stock at {low} of K."
    return f"The {cases} put the stock between {low} of K (case {lowest}) and {high} (case {highest})."


def _case_warnings(run: Run, case: str, fit: xr.Dataset) -> list[Notice]:
    """They are minor, and have kinds of their own, because the advice does not rest on another case."""
    warnings = [
        minor(f"case_{warning.kind}", warning.message, case=case, **warning.figures)
        for warning in fit_warnings(run, fit, f"Case {case}")
    ]
    missed = [source for source in missed_sources(fit) if source not in missed_sources(run["fit"])]
    if missed:
        message = f"Case {case} fits some data badly ({names.joined(missed)}), so give its estimates little weight."
        warnings.append(minor("case_misfit", message, case=case, sources=missed))
    return warnings


def _by_case(cases: xr.Dataset) -> dict[str, xr.Dataset]:
    return {str(case): cases.sel(case=case) for case in cases.case.values}


def side_by_side(run: Run) -> Section:
    fits = _by_case(run["sensitivities"])
    section = Section(
        "Sensitivity cases", "Each case changes the model or the data in one respect, and is fitted anew."
    )
    section.status = [_spread(run, fits)]
    section.is_detail = len(fits) == 1 and "history" in run
    for case, fit in fits.items():
        if case != run.attrs["case"]:
            section.warnings += _case_warnings(run, case, fit)
    section.warnings += [minor("case_note", note) for note in run["sensitivities"].attrs.get("notes", [])]
    if "second_optima" in run:
        section.text += " A second optimum is another set of estimates that fits almost as well as the case's best."
        for case, fit in _by_case(run["second_optima"]).items():
            fits[f"{case}, second optimum"] = fit
    section.parts += fit_tables(run, fits)
    return section
