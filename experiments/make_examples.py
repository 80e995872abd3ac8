"""Draw the synthetic example tables that `--new-stock` copies, and print the parameters behind them.

python experiments/make_examples.py
"""

import numpy as np
import pandas as pd
import yaml

from egi.methods.multistock.model.biology import density_dependence
from egi.methods.multistock.model.stock import MultistockStock
from egi.methods.sexratio.model.biology import solve_biology
from tests.support import ROOT, study
from tests.synthetic import simulate
from tests.twins.multistock import Twin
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


def multistock() -> None:
    """Two stocks that share the middle one of three sub-areas, with surveys, tags and ages."""
    rng = np.random.default_rng(1)
    folder = ROOT / "data" / "example_multistock"
    stock = MultistockStock(name="example", **yaml.safe_load((folder / "stock.yaml").read_text(encoding="utf-8")))
    truth = {"K_west": 3000, "K_east": 5000, "g_west": 0.6, "d": 0.01}
    truth |= {"a50_m": 4.0, "a50_f": 5.0, "width_m": 1.0, "width_f": 1.2}
    mixing = pd.read_csv(folder / "mixing.csv", keep_default_na=False).to_dict("records")
    ocean = Twin(stock, {"mixing": mixing}, truth, *density_dependence(stock.biology))
    catches, surveys, releases, recoveries, ages = [], [], [], [], []
    tags: dict[int, np.ndarray] = {}
    for year in range(stock.first_year, stock.last_year + 1):
        mean_catch = [150, 130, 120] if year < 1986 else [10, 0, 0]
        catch = rng.poisson(np.array([mean_catch] * 2) / 2).astype(float)  # [sex, area]
        harvest = ocean.F(catch)
        for k, area in enumerate(stock.areas):
            if catch[:, k].any():
                catches.append((year, area, int(catch[:, k].sum()), *catch[:, k].astype(int)))
            if year >= 1988 and year % 6 == 2:
                surveys.append((year, area, round(ocean.P()[k] * rng.lognormal(0, 0.2), -1), 0.2))
        if year in (1965, 1975, 1985):
            males, females = (rng.multinomial(int(catch[sex, 0]), ocean.age_shares(sex, 0)) for sex in range(2))
            ages += [(year, "bay", age + 1, males[age], females[age]) for age in np.flatnonzero(males + females)]
        for release, at_large in tags.items():
            for area, found in zip(stock.areas, rng.poisson(ocean.expected_recoveries(at_large, harvest)), strict=True):
                if found:
                    recoveries.append((release, year, area, found))
            tags[release] = ocean.dispersed(ocean.survivors(at_large, harvest))
        if year in (1968, 1972):
            for area in ("bay", "sound"):
                releases.append((len(releases) + 1, year, area, 120, 0))
                row = {"area": area, "tagged": 120, "same_season": 0}
                tags[len(releases)] = ocean.dispersed(ocean.new_tags(row, catch))
        ocean.advance(catch)
    for name, rows, columns in (
        ("catches", catches, "year area total known_males known_females"),
        ("surveys", surveys, "year area estimate cv"),
        ("tag_releases", releases, "release year area tagged same_season"),
        ("tag_recoveries", sorted(recoveries), "release year area recovered"),
        ("catch_at_age", ages, "year area age males females"),
    ):
        pd.DataFrame(rows, columns=columns.split()).to_csv(folder / f"{name}.csv", index=False, float_format="%g")
    print("example_multistock:", truth)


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
    multistock()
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
