"""The IWC's single-stock trials beside Johnson and Punt (2015, SC/66a/RMP10, Table 5), and its tunings.

    python experiments/published_trials.py

Rewrites the table in docs/catch-limits.md. Exits with 1 if any figure disagrees.
"""

import re
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

import egi

REPLICATES, THEIR_REPLICATES, ALLOWED_ERRORS = 10_000, 400, 3
TUNINGS = {0.72: 0.4020, 0.60: 0.5222}
PAGE = Path(__file__).parent.parent / "docs/catch-limits.md"


class Trial(NamedTuple):
    settings: tuple[str, ...]
    figures: tuple[float, ...]  # catch and final depletion: median, 5% and 96%; lowest depletion, 5%; AAV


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
POINTS = [
    *((name, q) for name in ("total_catch_over_K", "final_depletion") for q in (0.5, 0.05, 0.96)),
    ("lowest_depletion", 0.05),
]


def figures(tree: xr.DataTree) -> np.ndarray:
    """By [value or error, figure]."""
    found = tree["evaluation"].to_dataset().sel(component="mature")
    rows = [
        [found[f"{name}_quantile{end}"].sel(quantile=q) for name, q in POINTS] + [found[f"aav{end}"]]
        for end in ("", "_error")
    ]
    return np.array(rows, float)


def distances(name: str, tree: xr.DataTree) -> np.ndarray:
    """In standard errors of the difference, beyond the rounding of the published figure."""
    (ours, errors), theirs = figures(tree), np.array(PUBLISHED[name].figures)
    joint = errors * np.sqrt(1 + tree["evaluation"].sizes["replicate"] / THEIR_REPLICATES)
    return np.maximum(np.abs(ours - theirs) - 0.0005, 0) / np.maximum(joint, 1e-12)


def disagreements(name: str, tree: xr.DataTree) -> list[int]:
    return np.flatnonzero(distances(name, tree) > ALLOWED_ERRORS).tolist()


def _row(name: str, source: str, values: np.ndarray | tuple[float, ...], last: str = "") -> str:
    return "| {} | {} | {:.3f} ({:.3f}, {:.3f}) | {:.3f} ({:.3f}, {:.3f}) | {:.3f} | {:.3f} | {} |".format(
        name, source, *values, last
    )


def main() -> int:
    lines = ["| Trial | | Total catch | Final depletion | Lowest, 5% | AAV | Largest gap |", "|---" * 7 + "|"]
    common, failed, largest_error = ("procedure=cla", f"analysis.replicates={REPLICATES}"), False, 0.0
    with tempfile.TemporaryDirectory() as out:
        for name, trial in PUBLISHED.items():
            tree = egi.run(*trial.settings, *common, out=Path(out, name))
            failed, largest_error = (
                failed or bool(disagreements(name, tree)),
                max(largest_error, figures(tree)[1].max()),
            )
            lines += [
                _row(name, "egi", figures(tree)[0], f"{distances(name, tree).max():.1f}"),
                _row("", "published", trial.figures),
            ]
        lines += ["", f"egi's Monte Carlo errors are at most {np.ceil(1000 * largest_error) / 1000:.3f}.", ""]
        lines += ["| Target | Percentile found | The IWC's |", "|---|---|---|"]
        targets = f"analysis.target={','.join(map(str, TUNINGS))}"
        trees = egi.sweep("scenario=rmp_t1_d1", "analysis=tune", targets, *common, out=Path(out, "tunings"))
        for (target, theirs), tree in zip(TUNINGS.items(), trees, strict=True):
            value, error = float(tree["tuning/value"]), float(tree["tuning/value_error"])
            failed |= not abs(value - theirs) <= ALLOWED_ERRORS * error
            lines.append(f"| {target:.2f} | {value:.4f} ± {error:.4f} | {theirs:.4f} |")
    print(table := "\n".join(lines))
    text = PAGE.read_text(encoding="utf-8")
    PAGE.write_text(re.sub(r"(?s)(<!-- trials -->\n).*?(<!-- end -->)", rf"\1{table}\n\2", text), encoding="utf-8")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
