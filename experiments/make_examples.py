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


def logistic() -> None:
    """A stock hunted to about a fifteenth of K, whose early catches are known only within a range."""
    rng, folder, years = np.random.default_rng(1), ROOT / "data" / "example_logistic", np.arange(1880, 2021)
    effort = np.select([years < 1910, years < 1925, years < 1965], [0.012, 0.22, 0.07], 0.0)
    whales, catches = [24_000.0], []
    for year, share in zip(years, effort, strict=True):
        killed = share * whales[-1]
        whales.append(whales[-1] + 0.07 * whales[-1] * (1 - (whales[-1] / 24_000) ** 2.39) - killed)
        if killed:
            early = year < 1910
            landed = killed / (1.4 if early else 1.0)
            catches.append(
                (
                    year,
                    "sail" if early else "steam",
                    round(landed * (0.6 if early else 1)),
                    round(landed * (1.4 if early else 1)),
                )
            )
    surveys = [
        (year, round(whales[year - 1880] * rng.lognormal(0, cv)), cv)
        for year, cv in ((1998, 0.2), (2008, 0.12), (2018, 0.1))
    ]
    index = [
        ("coast", year, round(whales[year - 1880] / 40 * rng.lognormal(0, 0.2), 1), 0.2)
        for year in range(1985, 2016, 3)
    ]
    for kind, rows, headings in (
        ("catches", catches, "year series catch high"),
        ("surveys", surveys, "year estimate cv"),
        ("cpue", index, "series year cpue cv"),
    ):
        pd.DataFrame(rows, columns=headings.split()).to_csv(folder / f"{kind}.csv", index=False)
    print(f"example_logistic: K 24,000, growth rate 0.07, lowest {min(whales):.0f}, in 2020 {whales[-2]:.0f}")


def hunt() -> None:
    """Four logistic stocks, each with a heavier catch until 1975 and about its usual strikes since."""
    rng, folder, years = np.random.default_rng(1), ROOT / "data" / "example_hunt", np.arange(1950, 2025)
    folder.mkdir(exist_ok=True)
    stocks = {  # K, the growth rate, and the mean yearly catch before 1975 and since
        "minke": (18_000, 0.045, 280, 150),
        "fin": (4_500, 0.04, 70, 14),
        "humpback": (3_200, 0.06, 70, 6),
        "bowhead": (1_700, 0.025, 30, 1),
    }
    for name, (K, growth_rate, early, late) in stocks.items():
        catches = rng.poisson(np.where(years < 1975, early, late))
        whales = {1950: float(K)}
        for year, catch in zip(years, catches, strict=True):
            whales[year + 1] = whales[year] * (1 + growth_rate * (1 - (whales[year] / K) ** 2.39)) - catch
        surveys = [(year, round(whales[year] * rng.lognormal(0, 0.25)), 0.25) for year in (1993, 2005, 2015, 2023)]
        pd.DataFrame({"year": years, "catch": catches}).to_csv(folder / f"{name}_catches.csv", index=False)
        pd.DataFrame(surveys, columns=["year", "estimate", "cv"]).to_csv(folder / f"{name}_surveys.csv", index=False)
        print(f"example_hunt, {name}: K {K:,}, growth rate {growth_rate}, in 2025 {whales[2025]:.0f}")


def main() -> None:
    logistic()
    hunt()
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
