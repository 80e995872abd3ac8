"""Lower confidence limits, and their retrospective."""

from typing import Any

import numpy as np
import xarray as xr

from egi.inference.confidence import fewest_for
from egi.methods.sexratio.report.fit import collapsed
from egi.methods.sexratio.report.strata import strata
from egi.report.parts import Picture, Section, Table, number, table_of
from egi.report.run import Run
from egi.report.style import BLUE, GREY, legend, line, log_K, panels

CAPTION = "Lower confidence limits. K and current abundance count whales aged 1+."
_VAGUE = 0.05
_QUANTITIES = {"K": ("K", 0), "abundance": ("Current abundance", 0), "depletion": ("Depletion", 3)}


def _note(at: xr.Dataset) -> str:
    notes = {
        "too few replicates": at.status_count.sum("status").max() < fewest_for(float(at.level)),
        "no limit": at.no_limit,
        "every K tried is rejected": at.above_range,
        "several crossings": at.crossings > 1,
    }
    return ", ".join(note for note, holds in notes.items() if holds)


def limit_rows(dataset: xr.Dataset) -> list[dict[str, Any]]:
    rows = []
    for where, part in strata(dataset):
        for level in part.level.values:
            at, row = part.sel(level=level), dict[str, Any]({"Level": f"{100 * level:g}%{where}"})
            for quantity, (title, decimals) in _QUANTITIES.items():
                row[title] = number(
                    at.lower_limit.sel(quantity=quantity), decimals, at.lower_limit_error.sel(quantity=quantity)
                )
            rows.append(row | {"Note": _note(at)})
    return rows


def _warnings(where: str, part: xr.Dataset) -> list[str]:
    warnings = []
    for level in part.level.values:
        at, name = part.sel(level=level), f"{100 * level:g}%{where}"
        if part.sizes["replicate"] < (needed := fewest_for(level)):
            warnings.append(
                f"No K can be rejected at {name} with fewer than {needed} replicates. Raise analysis.replicates."
            )
        elif at.no_limit:
            among = (
                "the smallest value in analysis.K"
                if part.attrs["K_values_chosen_by_user"]
                else "the smallest feasible K"
            )
            warnings.append(f"At {name} the data give no limit above {among}. The smallest feasible K is reported.")
        if at.above_range:
            reason = (
                "Try larger values in analysis.K."
                if part.attrs["K_values_chosen_by_user"]
                else (
                    "Unless stock.largest_K is too small, the sex ratio moves against what the catches would do to any "
                    "stock. That points to a change in selectivity, not to a huge stock: do not use this as a limit."
                )
            )
            warnings.append(f"At {name} every K tried is rejected, and the largest of them is shown. {reason}")
        elif (spread := (at.lower_limit_error / at.lower_limit).sel(quantity="K")) > _VAGUE:
            warnings.append(
                f"The limit for K at {name} has a Monte Carlo error of {float(spread):.0%}. Either the confidence curve"
                " is nearly flat there, so that the data say little about K, or analysis.replicates is too small."
            )
        if at.crossings > 1:
            warnings.append(
                f"The confidence curve crosses {name} {int(at.crossings)} times. The lowest, cautious value is"
                " reported."
            )
    if failed := int(part.status_count.sel(status="not_converged").sum()):
        warnings.append(
            f"The fits to {failed:,} simulated data sets{where} did not converge. They are counted as they stand."
        )
    near = part.status_count.sel(K=float(part.lower_limit.sel(quantity="K").min()), method="nearest")
    if (lost := int(near.sel(status="catches_not_possible"))) > 0.01 * near.sum():
        warnings.append(
            f"Near the limit{where}, K could not sustain the catches of {lost:,} of {int(near.sum()):,} simulated data"
            " sets. The confidence is among the rest."
        )
    return warnings


def _curves(parts: list[tuple[str, xr.Dataset]]) -> Picture:
    titles = [title + where for where, _ in parts for title in ("Observed and simulated deviance", "Confidence curve")]
    figure, axes = panels(titles, "K (whales aged 1+)", "Left deviance", 2, 2.8)
    for left, right, (_, part) in zip(axes[::2], axes[1::2], parts, strict=True):
        left.plot(part.K, part.deviance, color="black", label="observed")
        right.errorbar(part.K, part.confidence, 1.96 * part.confidence_error, color=BLUE, marker=".")
        for i, level in enumerate(part.level.values):
            at = part.sel(level=level)
            left.errorbar(
                part.K,
                at.critical_deviance,
                1.96 * at.critical_deviance_error,
                label=f"simulated {100 * level:g}% point",
                **line(i + 1),
            )
            right.axhline(level, linewidth=0.8, **line(i + 1))
            for panel in (left, right):
                panel.axvline(float(at.lower_limit.sel(quantity="K")), color=line(i + 1)["color"], linestyle=":")
        left.set_ylim(0, 1.6 * max(float(part.critical_deviance.fillna(0).max()), 0.1))
        right.set(ylim=(min(0.45, float(part.confidence.fillna(1).min()) - 0.02), 1.01), ylabel="Confidence")
        log_K(left)
        log_K(right)
    legend(figure)
    return Picture(
        "confidence_curve",
        "A K is rejected where its observed deviance is above the simulated quantile. Dotted: the limits. Bars: 95%"
        " Monte Carlo intervals.",
        figure,
    )


def limits(run: Run) -> Section:
    parts, rows = strata(run["limits"]), limit_rows(run["limits"])
    section = Section("Lower limits", warnings=[warning for part in parts for warning in _warnings(*part)])
    if any(collapsed(best) for _, best in strata(run["fit"])):
        rows = [row | {"Note": ", ".join(filter(None, ["NOT RELIABLE: σ has collapsed", row["Note"]]))} for row in rows]
    section.status = [
        f"Lower limit at {row['Level']}: K {row['K']}, current abundance {row['Current abundance']}, depletion"
        f" {row['Depletion']}" + (f" ({row['Note']})." if row["Note"] else ".")
        for row in rows
    ]
    curve = [
        [where.strip(" ()")] * bool(where)
        + [number(K, 0), number(deviance, 3), number(share, 4, error), *map(int, counts)]
        for where, part in parts
        for K, deviance, share, error, counts in zip(
            *(part[name].values for name in ("K", "deviance", "confidence", "confidence_error", "status_count")),
            strict=True,
        )
    ]
    headings = ["Stratum"] * bool(parts[0][0]) + [
        "K",
        "Deviance",
        "Confidence",
        "Converged",
        "Not converged",
        "Catches not possible",
    ]
    section.headline = [_curves(parts), table_of("lower_limits", CAPTION, rows)]
    section.parts = [
        Table("confidence_curve", "The curve, and the outcome of the simulated data sets at each K.", headings, curve),
    ]
    return section


def retrospective(run: Run) -> Section:
    peels = run["retrospective"]
    rows = [
        {"Last year": int(peels.last_year[i]), **row}
        for i in range(peels.sizes["peel"])
        for row in limit_rows(peels.isel(peel=i))
    ]
    cells = [
        (title + where, part.sel(quantity=quantity))
        for where, part in strata(peels)
        for quantity, (title, _) in _QUANTITIES.items()
    ]
    figure, axes = panels([title for title, _ in cells], "Last year of data", "Lower limit")
    for panel, (_, part) in zip(axes, cells, strict=True):
        for i, level in enumerate(part.level.values):
            at = part.sel(level=level)
            panel.errorbar(
                at.last_year,
                at.lower_limit,
                1.96 * at.lower_limit_error,
                marker=".",
                label=f"{100 * level:g}%",
                **line(i + 1),
            )
            if at.no_limit.any():
                panel.plot(
                    at.last_year, np.where(at.no_limit, at.lower_limit, np.nan), "x", color=GREY, label="no limit"
                )
    legend(figure)
    picture = Picture(
        "retrospective",
        "The limits as years are dropped. K and abundance are in whales; bars are 95% Monte Carlo intervals.",
        figure,
    )
    section = Section(
        "Retrospective",
        parts=[
            picture,
            table_of(
                "retrospective",
                "Lower limits with the latest years dropped. 'Current' is each fit's own last year.",
                rows,
            ),
        ],
    )
    if peels.sizes["peel"] == 1:
        section.warnings.append("No year can be dropped: the fisheries would have too few years with sexed whales.")
    if noted := sum(bool(row["Note"]) for row in rows):
        section.warnings.append(f"{noted} of the {len(rows)} retrospective limits carry a note; see their table.")
    if failed := int(peels.status_count.sel(status="not_converged").sum()):
        section.warnings.append(f"Over all peels, the fits to {failed:,} simulated data sets did not converge.")
    return section
