"""The nine baseline trials of the North Atlantic fin whale, beside the IWC's working figures of 2016.

    python -m experiments.north_atlantic.baselines TABLES [--replicates 100] [--out outputs/north_atlantic]

TABLES is the folder of the IWC's tables, with iwc_2016_five_percent_points.csv. This prints the table of
docs/multi-stock.md. It can be stopped and repeated, and --replicates can be raised.
"""

import argparse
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
    "stock.management.equivalent_stock.msyr=0.01",  # the thresholds of 2016 are alike at either MSYR
)
LETTERS = {"unacceptable": "U", "borderline": "B", "acceptable": "A"}
SHOWN_STOCK = "C2"  # which feeds where most of the catch is taken


def their_verdict(theirs: pd.DataFrame, variant: str) -> str:
    """By the same rule, from their 5% points and thresholds. These were read from figures, so a tie is not a pass."""
    grades = (theirs[variant] > theirs.threshold_060).astype(int).mask(theirs[variant] > theirs.threshold_072, 2)
    return "UBA"[grades.groupby(theirs.stock).max().min()]


def compared(name: str, tree: xr.DataTree, theirs: pd.DataFrame) -> list[str]:
    found = tree["implementation"].to_dataset()
    variants = found.variant.values
    final = found.sel(statistic="final_depletion")
    their_final = theirs.query("statistic == 'final'").set_index("stock").loc[found.stock.values]
    gaps = np.abs(final.five_percent_point.values - their_final[variants].to_numpy().T)
    threshold_gaps = np.abs(final.threshold.values - their_final[["threshold_060", "threshold_072"]].to_numpy())
    shown = final.sel(stock=SHOWN_STOCK, variant="V2")
    point = f"{shown.five_percent_point.item():.3f} ± {shown.five_percent_point_error.item():.3f}"
    labels = [
        LETTERS[label] + "?" * int(doubt)
        for label, doubt in zip(found.verdict.values, found.in_doubt.values, strict=True)
    ]
    return [
        name,
        " ".join(labels[1:]),
        " ".join(their_verdict(theirs, variant) for variant in variants[1:]),
        f"{point} ({their_final.V2[SHOWN_STOCK]:.3f})",
        f"{np.median(gaps):.3f}, {gaps.max():.3f}",
        f"{threshold_gaps.max():.3f}",
        f"{int(tree['bootstrap/failed'].sum())}, {int((~tree['bootstrap/converged']).sum())}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", type=Path)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--out", type=Path, default=Path("outputs/north_atlantic"))
    given = parser.parse_args()
    published = pd.read_csv(given.tables / "iwc_2016_five_percent_points.csv")
    headings = [
        "Trial",
        "egi: V1 V2 V3 V5 V6 V7",
        "IWC",
        f"{SHOWN_STOCK} under V2: egi (IWC)",
        "Gap in 5% points: median, largest",
        "Largest gap in a threshold",
        "Refits failed, not converged",
    ]
    print(f"| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
    for msyr, hypotheses in HYPOTHESES.items():
        for hypothesis in hypotheses:
            name = f"NF-B{hypothesis}-{msyr}"
            tree = egi.run(
                "stock=na_fin",
                f"stock.folder={given.tables}",
                f"stock.hypothesis={hypothesis}",
                *(AT_FOUR_PERCENT if msyr == 4 else ()),
                "analysis=implementation",
                f"analysis.replicates={given.replicates}",
                config_dir=Path(__file__).parent,
                cluster="pool",
                out=given.out / name,
            )
            print(f"| {' | '.join(compared(name, tree, published[published.trial == name]))} |", flush=True)


if __name__ == "__main__":
    main()
