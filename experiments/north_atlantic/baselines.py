"""The nine baseline trials of the North Atlantic fin whale, beside the IWC's working figures of 2016.

    python -m experiments.north_atlantic.baselines TABLES [--replicates 100] [--out outputs/north_atlantic]

TABLES is the folder of the IWC's tables, with iwc_2016_five_percent_points.csv. This prints the table of
docs/multi-stock.md. It can be stopped and repeated, and --replicates can be raised.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import egi

HYPOTHESES = {1: (1, 2, 3, 5), 4: (1, 2, 3, 5, 6)}  # by MSYR, in percent
AT_FOUR_PERCENT = (
    "stock.biology.msyr=0.04",
    "stock.biology.msy_component=mature",
    "stock.conditioning.weights.ages=0.001",
)
THRESHOLDS_OF_2016 = "stock.management.equivalent_stock.msyr=0.01"  # they are alike in the trials of either MSYR
LETTERS = {"unacceptable": "U", "borderline": "B", "acceptable": "A"}
SHOWN_STOCK = "C2"  # which feeds where most of the catch is taken


def their_verdict(theirs: pd.DataFrame, variant: str) -> str:
    """By the same rule, from their 5% points and thresholds. These were read from figures, so a tie is not a pass."""
    grades = (theirs[variant] > theirs.threshold_060).astype(int).mask(theirs[variant] > theirs.threshold_072, 2)
    return "UBA"[grades.groupby(theirs.stock).max().min()]


def verdicts(tree: xr.DataTree) -> str:
    """Of every variant but V0, with a question mark where Monte Carlo error leaves one in doubt."""
    found = tree["implementation"].to_dataset().drop_sel(variant="V0")
    marks = np.where(found.in_doubt, "?", "")
    return " ".join(LETTERS[label] + mark for label, mark in zip(found.verdict.values, marks, strict=True))


def largest(gaps: xr.DataArray) -> str:
    return f"{gaps.max().item():.3f} ({gaps.stock[gaps.argmax(...)['stock']].item()})"


def compared(tree: xr.DataTree, theirs: pd.DataFrame) -> dict[str, str]:
    """By heading. The gaps are in the final depletion."""
    final = tree["implementation"].to_dataset().sel(statistic="final_depletion")
    variants = final.variant.values
    their_final = theirs.query("statistic == 'final'").set_index("stock").loc[final.stock.values]
    gaps = abs(final.five_percent_point - their_final[variants].to_numpy().T)
    threshold_gaps = abs(final.threshold - their_final[["threshold_060", "threshold_072"]].to_numpy())
    shown = final.sel(stock=SHOWN_STOCK, variant="V2")
    point = f"{shown.five_percent_point.item():.3f} ± {shown.five_percent_point_error.item():.3f}"
    return {
        "egi": verdicts(tree),
        "IWC": " ".join(their_verdict(theirs, variant) for variant in variants[1:]),
        f"{SHOWN_STOCK} under V2: egi (IWC)": f"{point} ({their_final.V2[SHOWN_STOCK]:.3f})",
        "Median gap": f"{gaps.median().item():.3f}",
        "Largest gap": largest(gaps),
        "Largest in a threshold": largest(threshold_gaps),
        "Refits failed, not converged": f"{tree['bootstrap/failed'].sum():d}, {(~tree['bootstrap/converged']).sum():d}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", type=Path)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--out", type=Path, default=Path("outputs/north_atlantic"))
    given = parser.parse_args()
    published = pd.read_csv(given.tables / "iwc_2016_five_percent_points.csv")
    common = ["stock=na_fin", f"stock.folder={given.tables}", "analysis=implementation"]
    common.append(f"analysis.replicates={given.replicates}")
    run = partial(egi.run, *common, config_dir=Path(__file__).parent, cluster="pool")

    rows = []
    for msyr, hypotheses in HYPOTHESES.items():
        for hypothesis in hypotheses:
            name = f"NF-B{hypothesis}-{msyr}"
            trial = [f"stock.hypothesis={hypothesis}"]
            if msyr == 1:
                tree = run(*trial, out=given.out / name)
                at_own_msyr = "the same"
            else:
                trial += AT_FOUR_PERCENT
                tree = run(*trial, THRESHOLDS_OF_2016, out=given.out / name)
                same_sets = f"analysis.parameter_sets={given.out / name}"
                at_own_msyr = verdicts(run(*trial, same_sets, out=given.out / f"{name}-own-msyr"))
            theirs = published[published.trial == name]
            rows.append({"Trial": name, **compared(tree, theirs), "egi, thresholds at own MSYR": at_own_msyr})

    print(f"| {' | '.join(rows[0])} |\n{'|---' * len(rows[0])}|")
    for row in rows:
        print(f"| {' | '.join(row.values())} |")


if __name__ == "__main__":
    main()
