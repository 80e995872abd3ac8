"""The IWC's single-stock trials beside Johnson and Punt (2015, SC/66a/RMP10, Table 5), its robustness trials
beside the figures of its own program, and its tunings.

    python experiments/published_trials.py

Rewrites the tables in docs/catch-limits.md. Exits with 1 if any figure disagrees.
"""

import csv
import re
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

import egi

REPLICATES = 10_000
ALLOWED_ERRORS = 3
TUNINGS = {0.72: 0.4020, 0.60: 0.5222}
ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs/catch-limits.md"


class Trial(NamedTuple):
    settings: tuple[str, ...]
    figures: tuple[float, ...]  # catch and final depletion: median, 5% and 96%; lowest depletion, 5%; AAV
    replicates: int = 400
    rounding: float = 0.0005
    is_against_no_catch: bool = False


PUBLISHED = {
    "F2-T1-D1": Trial(("scenario=rmp_t1_d1",), (0.872, 0.740, 1.044, 0.723, 0.608, 0.805, 0.597, 0.042)),
    "F2-T1-S1": Trial(("scenario=rmp_t1_s1",), (0.441, 0.328, 0.598, 0.713, 0.612, 0.782, 0.568, 0.039)),
    "F2-T1-R1": Trial(("scenario=rmp_t1_r1",), (0.095, 0.034, 0.199, 0.616, 0.543, 0.660, 0.3, 0.082)),
    "F2-T1-D4": Trial(("scenario=rmp_t1_d4",), (1.144, 0.929, 1.399, 0.913, 0.843, 0.972, 0.796, 0.035)),
    "F2-T1-S4": Trial(("scenario=rmp_t1_s4",), (0.647, 0.454, 0.915, 0.952, 0.896, 0.990, 0.6, 0.037)),
    "F2-T1-R4": Trial(("scenario=rmp_t1_r4",), (0.493, 0.258, 0.798, 0.945, 0.892, 0.986, 0.3, 0.041)),
    "F1-T1-D1": Trial(
        ("scenario=rmp_t1_d1", "scenario.msy_component=one_plus"),
        (0.917, 0.771, 1.097, 0.773, 0.660, 0.857, 0.644, 0.040),
    ),
}


def _robustness_trials() -> dict[str, Trial]:
    trials = {}
    with open(ROOT / "tests/management/data/robustness_trials.csv") as file:
        for scenario, definition, replicates, *figures in list(csv.reader(file))[1:]:
            is_against_no_catch = "against no catch" in definition
            name = f"{scenario}, against no catch" if is_against_no_catch else scenario
            settings = (f"scenario={scenario}",)
            trials[name] = Trial(settings, tuple(map(float, figures)), int(replicates), 0.00005, is_against_no_catch)
    del trials["rmp_t1_d1"]  # the base of the others, which is among the published
    return trials


ROBUSTNESS = _robustness_trials()


def figures(trial: Trial, tree: xr.DataTree) -> np.ndarray:
    """By [value or error, figure]."""
    found = tree["evaluation"].to_dataset().sel(component="mature")
    measure = "over_unfished" if trial.is_against_no_catch else "depletion"
    points = [(name, share) for name in ("total_catch_over_K", f"final_{measure}") for share in (0.5, 0.05, 0.96)]
    rows = []
    for end in ("", "_error"):
        quantiles = [found[f"{name}_quantile{end}"].sel(quantile=share) for name, share in points]
        lowest = found[f"lowest_{measure}_quantile{end}"].sel(quantile=0.05)
        rows.append([*quantiles, lowest, found[f"aav{end}"]])
    return np.array(rows, float)


def distances(trial: Trial, tree: xr.DataTree) -> np.ndarray:
    """In standard errors of the difference, beyond the rounding of the IWC's figure."""
    ours, errors = figures(trial, tree)
    joint = errors * np.sqrt(1 + tree["evaluation"].sizes["replicate"] / trial.replicates)
    return np.maximum(np.abs(ours - trial.figures) - trial.rounding, 0) / np.maximum(joint, 1e-12)


def disagreements(trial: Trial, tree: xr.DataTree) -> list[int]:
    return np.flatnonzero(distances(trial, tree) > ALLOWED_ERRORS).tolist()


def _row(name: str, source: str, values: np.ndarray | tuple[float, ...], last: str = "") -> str:
    row = "| {} | {} | {:.3f} ({:.3f}, {:.3f}) | {:.3f} ({:.3f}, {:.3f}) | {:.3f} | {:.3f} | {} |"
    return row.format(name, source, *values, last)


def _table(trials: dict[str, Trial], source: str, out: str) -> tuple[list[str], bool]:
    """Its lines, and whether every figure agrees."""
    lines = ["| Trial | | Total catch | Final depletion | Lowest, 5% | AAV | Largest gap |", "|---" * 7 + "|"]
    agrees = True
    largest_error = 0.0
    for name, trial in trials.items():
        folder = Path(out, "_".join(trial.settings))
        tree = egi.run(*trial.settings, "procedure=cla", f"analysis.replicates={REPLICATES}", out=folder)
        ours, errors = figures(trial, tree)
        agrees &= not disagreements(trial, tree)
        largest_error = max(largest_error, np.nanmax(errors))
        lines.append(_row(name, "egi", ours, f"{np.nanmax(distances(trial, tree)):.1f}"))
        lines.append(_row("", source, trial.figures))
    return [*lines, "", f"egi's Monte Carlo errors are at most {np.ceil(1000 * largest_error) / 1000:.3f}."], agrees


def _tunings(out: str) -> tuple[list[str], bool]:
    lines = ["| Target | Percentile found | The IWC's |", "|---|---|---|"]
    agrees = True
    settings = ["scenario=rmp_t1_d1", "analysis=tune", "procedure=cla", f"analysis.replicates={REPLICATES}"]
    trees = egi.sweep(*settings, f"analysis.target={','.join(map(str, TUNINGS))}", out=Path(out, "tunings"))
    for (target, theirs), tree in zip(TUNINGS.items(), trees, strict=True):
        value = float(tree["tuning/value"])
        error = float(tree["tuning/value_error"])
        agrees &= abs(value - theirs) <= ALLOWED_ERRORS * error
        lines.append(f"| {target:.2f} | {value:.4f} ± {error:.4f} | {theirs:.4f} |")
    return lines, agrees


def main() -> int:
    with tempfile.TemporaryDirectory() as out:
        tables = {
            "trials": _table(PUBLISHED, "published", out),
            "robustness": _table(ROBUSTNESS, "the IWC's", out),
            "tunings": _tunings(out),
        }
    text = PAGE.read_text(encoding="utf-8")
    for name, (lines, _) in tables.items():
        table = "\n".join(lines)
        print(table)
        text = re.sub(rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)", rf"\1{table}\n\2", text)
    PAGE.write_text(text, encoding="utf-8")
    return int(not all(agrees for _, agrees in tables.values()))


if __name__ == "__main__":
    sys.exit(main())
