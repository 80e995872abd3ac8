"""Fits side by side (Tables 11 and 12), and what is doubtful about any of them."""

from typing import Any

import numpy as np
import xarray as xr

from egi.methods.spatial.report import names
from egi.report.parts import Number, Section, Table, aside, number, percent, yes_no
from egi.report.run import Run


def fit_warnings(run: Run, fit: xr.Dataset, subject: str) -> list[str]:
    warnings = []
    if not fit.converged:
        warnings.append(
            f"{subject} DID NOT CONVERGE, or too few searches reached it to trust that it is the best. It has"
            " no standard"
            " errors. Try more starts (analysis.starts)."
        )
    if fit.on_edge:
        causes = "a catch can only just be taken, or movement is at its limit"
        if run.stock.get("smallest_abundance"):
            causes = f"abundance falls to stock.smallest_abundance, {causes}"
        warnings.append(f"{subject} is on the edge of what is feasible ({causes}), so it has no standard errors.")
    elif fit.converged and not fit.hessian_ok and not fit.unidentified.any():
        warnings.append(f"{subject} has no positive definite Hessian, so it has no standard errors.")
    if fit.unidentified.any():
        warnings.append(
            f"{subject} leaves these not identified by the data:"
            f" {names.listed(run, fit.parameter.values[fit.unidentified.values])}."
        )
    if capped := [name for name in fit.parameter.values[fit.on_bound.values] if names.is_size(name)]:
        warnings.append(f"{subject} has {names.listed(run, capped)} on a bound, so the bound and not the data sets it.")
    rate = "r" if "r" in fit.parameter else "growth_rate"
    if "upper_bound" in fit and (at := fit.sel(parameter=rate)).on_bound and at.estimate >= 0.999 * at.upper_bound:
        meaning = " r is a rise in calves per female, not a growth rate: for that, give parameters.growth_rate." * (
            rate == "r"
        )
        warnings.append(
            f"{subject} has {rate} on its upper bound, {float(at.upper_bound):g}, which caps growth at"
            f" {percent(fit.growth_rate)} a year; the data ask for more.{meaning}"
        )
    if fit.get("rival_gap", np.nan) > 0:
        warnings.append(f"{subject} has a second optimum, only {float(fit.rival_gap):.2f} worse in -ln L.")
        if fit.searches >= 9 * fit.sizes["start"]:
            warnings[-1] += " Its optima are many or hard to find, so a better one may remain: raise analysis.starts."
    return warnings


def missed_sources(fit: xr.Dataset) -> list[str]:
    return fit.source.values[fit.misfit_p.values <= 0.05].tolist() if "misfit_p" in fit else []


def estimate_rows(run: Run, fit: xr.Dataset) -> dict[str, tuple[str, Number]]:
    """One column of Table 11: for each row's key, its title and its value."""
    rows = {
        f"K_{area}": (names.parameter(run, f"K_{area}"), number(K, 0))
        for area, K in zip(fit.area.values[:-1], fit.K.values, strict=False)
    }
    rates = {"r": ("r", 3), "growth_rate": ("Greatest growth rate", 4)}
    rows |= {key: (title, number(fit[key], decimals)) for key, (title, decimals) in rates.items() if key in fit}
    rows |= {
        "msyr": ("MSYR (recruited)", number(fit.msyr, 4)),
        "msyr_one_plus": ("MSYR (1+)", number(fit.msyr_one_plus, 4)),
    }
    rows |= {"msyl": ("MSYL", number(fit.msyl, 3)), "msy": ("MSY", number(fit.msy, 0))}
    for k, (male, female) in enumerate(fit.eastward.values, 1):
        rows |= {
            f"eastward_{k}": (f"λ{k} male", number(male, 4)),
            f"eastward_{k}_female": (f"λ{k} female", number(female, 4)),
        }
    rows |= {
        f"nll_{source}": (f"-ln L {source}", number(nll, 2))
        for source, nll in zip(fit.source.values, fit.nll.values, strict=True)
    }
    mark = "" if fit.get("aic_comparable", True) else "*"
    rows |= {
        "nll": ("-ln L total", number(fit.nll.sum(), 2, mark=mark)),
        "estimated": ("Parameters estimated", number(fit.estimated.sum(), 0)),
    }
    return rows | {"aic": ("AIC", number(fit.aic, 2, mark=mark))}


def abundance_rows(run: Run, fit: xr.Dataset) -> dict[str, tuple[str, Number]]:
    now = fit[["abundance", "depletion"]].sel(year=fit.attrs["current_year"], component=names.hunted(run))
    return {
        f"{key}_{area}": (f"{title} {names.area(run, area)}", number(value, decimals))
        for key, title, values, decimals in (
            ("recruited", "Recruited,", now.abundance, 0),
            ("depletion", "Depletion,", now.depletion, 3),
        )
        for area, value in zip(names.shown_areas(fit), values.values, strict=False)
    }


def fit_tables(run: Run, fits: dict[str, xr.Dataset]) -> list[Table]:
    def rows(build: Any) -> list[list[Any]]:
        columns = [build(run, fit) for fit in fits.values()]
        return [[title, *(column[key][1] for column in columns)] for key, (title, _) in columns[0].items()]

    facts = [
        ["Converged", *(yes_no(fit.converged) for fit in fits.values())],
        ["On the feasible edge", *(yes_no(fit.on_edge) for fit in fits.values())],
    ]
    comparable = [yes_no(fit.get("aic_comparable", True)) for fit in fits.values()]
    caption = "Table 11. Maximum-likelihood estimates; K and MSY count recruited whales."
    if "no" in comparable:
        caption += " * Fitted to other data than the first case, so not comparable with it."
        facts.insert(0, ["AIC comparable", *comparable])
    year = next(iter(fits.values())).attrs["current_year"]
    return [
        Table("table_11_estimates", caption, ["Quantity", *fits], rows(estimate_rows) + facts, True),
        Table(
            "table_12_abundance",
            f"Table 12. Recruited whales in {year}, and their share of the pristine number.",
            ["Quantity", *fits],
            rows(abundance_rows),
            True,
        ),
    ]


def side_by_side(run: Run) -> Section:
    cases = run["sensitivities"]
    fits = {str(case): cases.sel(case=case) for case in cases.case.values}
    section = Section("Sensitivity cases")
    depletion = cases.depletion.sel(area="total", component=names.hunted(run))
    section.status = [
        f"Over {len(fits)} cases, current depletion runs from {percent(np.min(depletion))} to"
        f" {percent(np.max(depletion))}."
    ]
    section.warnings = [
        aside(line)
        for case, fit in fits.items()
        if case != run.attrs["case"]
        for line in fit_warnings(run, fit, f"Case {case}")
    ]
    section.warnings += map(aside, cases.attrs.get("notes", []))
    for case, fit in fits.items():
        if missed := [source for source in missed_sources(fit) if source not in missed_sources(run["fit"])]:
            section.warnings.append(aside(f"Case {case} fits these data badly: {', '.join(missed)}."))
    if "second_optima" in run:
        section.text = "A column marked '2nd' is a second local optimum that fits almost as well as the case's best."
        fits |= {f"{case} 2nd": run["second_optima"].sel(case=case) for case in run["second_optima"].case.values}
    section.parts += fit_tables(run, fits)
    return section
