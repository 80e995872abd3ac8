"""Draw the synthetic example tables that `--new-stock` copies, and print the parameters behind them.

python experiments/make_examples.py
"""

import numpy as np
import pandas as pd

from egi.methods.sexratio.model.biology import solve_biology
from tests.support import ROOT, study
from tests.synthetic import simulate
from tests.twins.sex_ratio import Population

SEX_RATIO_K, SEX_RATIO_LAMBDA = 30_000, 0.4


def main() -> None:
    truth, tables = simulate(["west", "east"], years=80, seed=1, cv=0.15, survey_every=7)
    for kind, table in tables.items():
        table.to_csv(ROOT / "data" / "example_spatial" / f"{kind}.csv", index=False)
    print("example_spatial:", {name: float(value) for name, value in truth.items()})

    settings, rng, rows = study("stock=wg_minke").stock.biology, np.random.default_rng(1), []
    population = Population(settings, solve_biology(settings, 0.02), SEX_RATIO_K)
    for year in range(1970, 2020):
        males, females = population.recruits
        sexed, unsexed = 160, 40
        drawn = rng.binomial([sexed, unsexed], females / (females + SEX_RATIO_LAMBDA * males))
        rows.append((year, "coastal", sexed - drawn[0], drawn[0], unsexed))
        population.advance([sexed + unsexed - drawn.sum(), drawn.sum()])
    table = pd.DataFrame(rows, columns=["year", "fleet", "males", "females", "unsexed"])
    table.to_csv(ROOT / "data" / "example_sex_ratio" / "catches.csv", index=False)
    print("example_sex_ratio:", {"K": SEX_RATIO_K, "lambda": SEX_RATIO_LAMBDA})


if __name__ == "__main__":
    main()
