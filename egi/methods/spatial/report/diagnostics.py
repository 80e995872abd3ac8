"""Jittered starts, retrospective, hindcasts, predictive checks and the self-test."""

import numpy as np
import xarray as xr

from egi.methods.spatial.report import names
from egi.methods.spatial.report.fit_to_data import index_title
from egi.report.parts import Picture, Section, Table, aside, number, yes_no
from egi.report.run import Run
from egi.report.style import BLUE, GREY, VERMILION, histogram, legend, line, panels


def jitter(run: Run) -> Section:
    ends, best = run["jitter"], float(run["fit"].nll.sum())
    excess, converged = ends.end_nll.values - best, ends.end_converged.values > 0
    counts = {
        "Reached the estimate": np.abs(excess) <= 1e-3,
        "Ended worse": excess > 1e-3,
        "Ended better": excess < -1e-3,
        "Did not converge": ~converged,
    }
    size = "abundance" if names.are_abundances(ends.parameter.values) else "K"
    figure, (left, right) = panels(
        ["Where each search ended", f"Total {size}, start to end"], "Start", "-ln L above the estimate's", 2
    )
    sizes = [names.is_size(name) for name in ends.parameter.values]
    for mask, marker, colour, label in (
        (converged, "o", BLUE, "converged"),
        (~converged, "x", VERMILION, "not converged"),
    ):
        if mask.any():
            left.plot(
                ends.start.values[mask], np.round(excess[mask], 4), marker, color=colour, markersize=3, label=label
            )
            right.plot(
                *(ends[name].values[mask][:, sizes].sum(axis=1) for name in ("start_values", "end_values")),
                marker,
                color=colour,
                markersize=3,
            )
    right.set(
        xlabel=f"Total {size} at the start (whales)",
        ylabel=f"Total {size} at the end",
        ylim=(0, 1.3 * right.get_ylim()[1]),
    )
    legend(figure)
    table = Table(
        "jitter",
        f"Fits from {len(excess)} starts.",
        ["Outcome", "Starts"],
        [[name, int(mask.sum())] for name, mask in counts.items()],
    )
    section = Section(
        "Jittered starts", parts=[table, Picture("jitter", "Fits from dispersed starting values.", figure)]
    )
    if better := int(counts["Ended better"].sum()):
        section.warnings.append(
            f"{better} jittered starts found a better fit than the estimate, by up to {-excess.min():.3f}. Raise"
            " analysis.starts."
        )
    return section


def retrospective(run: Run) -> Section:
    if "retrospective" not in run:
        reason = "There is no retrospective: dropping the latest year of data would leave no survey."
        if run.attrs["analysis"] == "retrospective":
            return Section("", warnings=[f"{reason} To peel all the same, set analysis.peels."])
        return Section("Retrospective", status=[reason] * ("jitter" in run), is_detail=True)
    peels = run["retrospective"].sel(component=names.hunted(run))
    total = peels.abundance.sel(area="total")
    figure, (left, right) = panels(["Recruited whales", "Depletion"], "Year", "Whales", 2, 2.6)
    rows = []
    for i, last in enumerate(peels.last_year.values):
        style = {"color": "black"} if i == 0 else line(i - 1)
        for panel, series in (
            (left, total[i]),
            (right, total[i] / peels.get("pristine", peels.abundance[:, 0]).sel(area="total")[i]),
        ):
            panel.plot(
                series.sel(year=slice(None, last if i else None)).year,
                series.sel(year=slice(None, last if i else None)),
                label=f"to {last}",
                **style,
            )
            panel.plot(last, series.sel(year=last), "o", markersize=4, color=style["color"])
        unidentified = names.listed(run, peels.parameter.values[peels.unidentified.values[i] > 0])
        rows.append(
            [
                int(last),
                number(total[i].sel(year=last), 0),
                number(total[0].sel(year=last), 0),
                yes_no(peels.converged[i]),
                unidentified,
            ]
        )
    left.set_ylim(0, None)
    right.set(ylim=(0, None), ylabel="Share of pristine")
    legend(figure)
    rho = [
        [names.area(run, area), *(number(value, 3) for value in peels.mohns_rho.sel(area=area).values)]
        for area in names.shown_areas(peels)
    ]
    alone = run.attrs["analysis"] == "retrospective"
    section = Section(
        "Retrospective",
        "Each peel drops one more year that has surveys, CPUE or recaptures. Mohn's rho is the mean over peels of"
        " (peel's estimate - full estimate) / full estimate, each in the peel's last year of data.",
        parts=[
            Picture("retrospective", "Fits with the latest years of data dropped.", figure),
            Table(
                "retrospective",
                "Recruited whales in each peel's last year.",
                ["Last year", "Peel", "Full fit", "Converged", "Not identified"],
                rows,
                alone,
            ),
            Table("mohns_rho", "Mohn's rho of the recruits.", ["Area", "Abundance", "Depletion"], rho, alone),
        ],
    )
    overall = float(peels.mohns_rho.sel(area="total", quantity="abundance"))
    found = f"Mohn's rho of all {names.whales(run)} is {overall:.3f}, over {len(rows) - 1} peels"
    if "rho_p" in peels:
        low, high = np.quantile(peels.null_rho.values, [0.025, 0.975])
        found += f"; chance alone gives {low:.2f} to {high:.2f} (p = {number(peels.rho_p, 2, peels.rho_p_error)})"
        section.text += (
            f" What chance alone gives is from {peels.sizes['replicate']} synthetic data sets, simulated from the fit"
            f" and peeled in the same way; in {int((peels.null_converged == 0).sum())} a fit did not converge."
        )
    section.status, section.is_detail = [found + "."], run.attrs["analysis"] == "assessment"
    if peels.get("rho_p", 1) <= 0.05:
        section.warnings.append(
            f"There is a retrospective pattern: the latest data disagree with the earlier. {found}."
        )
    if failed := int((peels.converged == 0).sum()):
        section.warnings.append(f"{failed} retrospective fits did not converge. They are in Mohn's rho as they stand.")
    return section


def hindcast(run: Run) -> Section:
    points, rows = run["hindcast"], []
    figure, axes = panels(
        [index_title(run, index) for index in points["index"].values], "Year", "Estimate or CPUE", height=1.3
    )
    for panel, index, skill in zip(axes, points["index"].values, points.mase.values, strict=True):
        mine = points.isel(point=points.point_index.values == index)
        panel.plot(mine.point_year, mine.observed, "o", color=GREY, markersize=4, label="observed")
        panel.plot(
            mine.point_year, mine.predicted, "D-", color=BLUE, markersize=4, label="predicted from earlier years"
        )
        panel.set(
            ylim=(0, 1.1 * panel.get_ylim()[1]), xlim=(int(mine.point_year.min()) - 1, int(mine.point_year.max()) + 1)
        )
        rows.append([index_title(run, index), mine.sizes["point"], number(skill, 2), int((~mine.converged).sum())])
    legend(figure)
    return Section(
        "Hindcasts",
        "Each of a series' latest points is predicted by a fit to the years before it. MASE is the mean absolute error"
        " of the log predictions over that of simply repeating the previous point: below 1, the model does better. It"
        " means little with few points, or when the earlier years have no survey.",
        parts=[
            Table("hindcast", "Hindcast skill.", ["Series", "Points", "MASE", "Fits not converged"], rows),
            Picture("hindcast", "Hindcasts.", figure),
        ],
    )


def predictive(run: Run) -> Section:
    checks, section = run["predictive"], Section("Posterior predictive checks")
    used = checks.dropna("source", subset=["p_value"])
    if not used.sizes["source"]:
        return section
    section.text = (
        "Synthetic data are simulated from each posterior draw. p is how often they lie further from the draw's"
        " expectations than the real data do."
    )
    figure, axes = panels(used.source.values.tolist(), "Observed discrepancy", "Simulated discrepancy", 4, 1.6)
    rows = []
    for panel, source in zip(axes, used.source.values, strict=True):
        one = used.sel(source=source)
        panel.plot(one.observed, one.replicated, ".", color=BLUE, markersize=2, alpha=0.5)
        panel.axline((float(one.observed.median()),) * 2, slope=1, color=GREY, linestyle="--")
        rows.append([source, number(one.p_value, 3, one.p_value_error)])
        if one.p_value < 0.025:
            section.warnings.append(f"The posterior predicts the {source} data badly (predictive p = {rows[-1][1]}).")
    section.parts = [
        Table("predictive", "Posterior predictive p-values.", ["Source", "p"], rows),
        Picture("predictive", "p is the share of draws above the line.", figure),
    ]
    return section


def _report_bias(run: Run, test: xr.Dataset, section: Section) -> None:
    """Warn of a bias that is beyond doubt, and large enough to sway advice."""
    found, large = [], []
    for name in [name for name in ("depletion", "r", "growth_rate") if name in test.parameter]:
        one = test.sel(parameter=name)
        bias, error, truth = float(one.bias), float(one.bias_error), float(one.truth)
        found.append(
            f"{'current depletion' if name == 'depletion' else name} by"
            f" {'+' * (bias >= 0)}{number(bias, 3, error)} from {truth:.3f}"
        )
        large += found[-1:] * bool(abs(bias) > max(3 * error, 0.015 if name == "depletion" else 0.25 * truth + 0.005))
    section.status.append(f"In the self-test on synthetic data, the mean estimate misses {' and '.join(found)}.")
    if large:
        section.warnings.append(
            "The self-test on synthetic data shows a bias in the maximum-likelihood estimate: of"
            f" {' and '.join(large)}."
            " A positive one is too hopeful. Base advice on the posterior."
        )


def self_test(run: Run) -> Section:
    test, rows, poor = run["self_test"], [], []
    count, level = test.sizes["replicate"], test.attrs["level"]
    figure, axes = panels(
        [names.parameter(run, name) for name in test.parameter.values], "", "Synthetic data sets", 4, 1.3
    )
    for panel, name in zip(axes, test.parameter.values, strict=True):
        one = test.sel(parameter=name)
        histogram(panel, one.estimate.values, 25, label="estimates")
        panel.axvline(float(one.truth), color=VERMILION, label="truth")
        panel.set_xlabel(names.unit(name))
        bias = number(one.bias, 0 if one.truth >= 100 else 4, one.bias_error)
        rows.append([names.parameter(run, name), number(one.truth), bias, number(one.coverage, 3, one.coverage_error)])
        poor += [name] * bool(one.coverage < level - 3 * np.sqrt(level * (1 - level) / count))
    legend(figure)
    failed = int((test.converged == 0).sum())
    section = Section(
        "Self-test",
        f"{count} synthetic data sets were simulated from the fit and refitted. In {failed} a fit did not converge; all"
        " are counted.",
    )
    table = Table(
        "self_test",
        "Bias, and coverage of the 95% profile intervals, in synthetic data sets.",
        ["Parameter", "Truth", "Bias", "Coverage"],
        rows,
    )
    section.parts = [table, Picture("self_test", "Estimates from the synthetic data sets.", figure)]
    section.is_detail = run.attrs["analysis"] == "assessment"
    _report_bias(run, test, section)
    if poor:
        reason = " Counting the surveys double narrows them." if run.config["variant"]["surveys_count_double"] else ""
        narrow = f"In the self-test on synthetic data, the 95% intervals are too narrow for {names.listed(run, poor)}."
        section.warnings.append((str if "depletion" in poor else aside)(narrow + reason))
    if failed > 0.05 * count:
        section.warnings.append(
            f"In the self-test, a fit did not converge for {failed} of {count} synthetic data sets."
        )
    return section
