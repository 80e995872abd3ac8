"""The catches, the fit and the profile of a sex-ratio stock."""

from typing import Any

import numpy as np
import xarray as xr

from egi.methods.sexratio.report.strata import strata
from egi.report.parts import Picture, Section, Table, number
from egi.report.run import Run
from egi.report.style import BLUE, GREY, ORANGE, bars, legend, log_K, panels


def catches(run: Run) -> Section:
    parts = strata(run["data"])
    figure, axes = panels([f"Removals{where}" for where, _ in parts], "Year", "Whales", 2)
    rows, checking = [], run.attrs["analysis"] == "check"
    for panel, (where, data) in zip(axes, parts, strict=True):
        bars(panel, data.year, data.removals.sum("sex"), color=ORANGE, label="females")
        bars(panel, data.year, data.removals.sel(sex="male"), color=BLUE, label="males")
        for name in data.fishery.values:
            one = data.sel(fishery=name)
            share = (one.female_share * one.sexed).sum() / one.sexed.sum()
            rows.append(
                [
                    name + where,
                    int((one.sexed > 0).sum()),
                    number(one.sexed.sum(), 0),
                    number(one.unsexed.sum(), 0),
                    number(share, 3),
                ]
            )
    legend(figure)
    table = Table(
        "fisheries", "The fisheries.", ["Fishery", "Years sexed", "Sexed", "Unsexed", "Female share"], rows, checking
    )
    section = Section(
        "Catches", parts=[table, Picture("removals", "All removals, with unsexed whales split by sex.", figure)]
    )
    section.warnings += run["data"].attrs.get("notes", [])
    if checking:
        section.status = [
            f"The catches{where} need a K of at least {number(data.smallest_K, 0)}." for where, data in parts
        ]
        section.parts.append(_shares(run, "data", "female_share"))
    return section


def _shares(run: Run, group: str, observed: str) -> Picture:
    cells = [
        (f"{name}{where}", data.sel(fishery=name)) for where, data in strata(run[group]) for name in data.fishery.values
    ]
    figure, axes = panels([title for title, _ in cells], "Year", "Female share")
    for panel, (_, data) in zip(axes, cells, strict=True):
        data = data.dropna("year", subset=[observed])
        panel.plot(data.year, data[observed], "o", color=GREY, markersize=3.5, label="observed")
        if "expected_female_share" in data:
            panel.plot(data.year, data.expected_female_share, color=BLUE, label="expected")
        panel.set_ylim(0, 1.02)
    legend(figure)
    return Picture("female_share", "The female share of each fishery's sexed catch.", figure)


def _profile(run: Run) -> list[Table | Picture]:
    parts = strata(run["profile"])
    figure, axes = panels(
        [f"Profile likelihood{where}" for where, _ in parts], "K (whales aged 1+)", "-ln L above its minimum", 2, 2.6
    )
    rows = []
    for panel, (where, profile), (_, best) in zip(axes, parts, strata(run["fit"]), strict=True):
        rise = profile.nll - float(best.nll)
        panel.plot(profile.K, rise, color=BLUE, marker="o" if len(rise) < 30 else "")
        panel.set_ylim(-0.05, float(np.clip(1.05 * rise.max(), 0.5, 6)))
        log_K(panel)
        columns = zip(
            profile.K.values, profile.nll.values, profile.deviance.values, profile.abundance.values, strict=True
        )
        rows += [
            [where.strip(" ()")] * bool(where) + [number(K, 0), number(nll, 4), number(d, 4), number(n, 0)]
            for K, nll, d, n in columns
        ]
    headings = ["Stratum"] * bool(parts[0][0]) + ["K", "-ln L", "Deviance", "Current abundance"]
    picture = Picture(
        "profile", "The likelihood along K, with the selectivities and each σ refitted at every K.", figure
    )
    if run.attrs["analysis"] != "profile":
        return [picture]
    return [picture, Table("profile", "The likelihood along K.", headings, rows, len(rows) <= 30)]


def collapsed(best: xr.Dataset) -> list[str]:
    """The fisheries whose σ binomial sampling would seldom give: once in 100 for any of them."""
    return best.fishery.values[best.sigma_p.values < 0.01 / best.sizes["fishery"]].tolist() if "sigma_p" in best else []


def _doubts(where: str, best: xr.Dataset) -> list[str]:
    doubts = [
        f"σ of fishery {name}{where} is {float(best.sigma.sel(fishery=name)):.2g}, where binomial sampling"
        " alone gives 1."
        " The series is too short or too smooth to measure its noise, so the estimate and any limit claim a precision"
        " that the data do not have. Do not use them; check that the sexes were observed and not split by a rule."
        for name in collapsed(best)
    ]
    if best.get("runs_p", 1) <= 0.05:
        doubts.append(
            f"The model misses the data{where}: the female share stays on one side of the fit for too long (runs test,"
            f" p = {float(best.runs_p):.2g}). Selectivity may be changing in a way that the model lacks."
        )
    return doubts


def fit(run: Run) -> Section:
    section, rows = Section("Fit"), list[list[Any]]()
    for (where, best), (_, profile) in zip(strata(run["fit"]), strata(run["profile"]), strict=True):
        if best.no_upper_limit:
            section.status.append(
                f"Estimate of K{where}: no upper limit (the likelihood still rises at {number(best.K, 0)})."
            )
        else:
            section.status.append(
                f"Estimate of K{where}: {number(best.K, 0)}; current abundance {number(best.abundance, 0)}, depletion"
                f" {number(best.depletion, 3)}."
            )
        if best.on_edge:
            section.warnings.append(f"The estimate of K{where} is the smallest that sustains the catches.")
        section.warnings += _doubts(where, best)
        if doubtful := int((~profile.converged).sum()) + int(~best.converged):
            section.warnings.append(f"{doubtful} fits to the observed data{where} did not converge.")
        rows += [
            [f"K{where}", "no upper limit" if best.no_upper_limit else number(best.K, 0), ""],
            [f"-ln L{where}", number(best.nll, 4), ""],
        ]
        for name, value, bound in zip(
            best.parameter.values, best.selectivity.values, best.on_bound.values, strict=True
        ):
            rows.append([name + where, number(value), "on a bound" * bool(bound)])
        rows += [
            [f"{name}: σ{where}", number(sigma, 3), ""]
            for name, sigma in zip(best.fishery.values, best.sigma.values, strict=True)
        ]
    table = Table(
        "estimates",
        "Maximum-likelihood estimates.",
        ["Quantity", "Estimate", "Note"],
        rows,
        run.attrs["analysis"] in ("fit", "profile"),
    )
    section.parts = [table, _shares(run, "fit", "observed_female_share"), *_profile(run)]
    return section
