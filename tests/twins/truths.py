"""The truths of the closed loop's twin. Each holds its whales, and is advanced by one year at a time."""

import copy
import math

import numpy as np
from scipy.optimize import brentq
from scipy.stats import chi2, norm, poisson

from egi.methods.management.truths.iwc_population import birth_curve  # which has a twin of its own
from tests.twins import catch_limits as iwc
from tests.twins.fin_whale import movement


def straight_line(final, year, last_year):
    return 1 + (final - 1) * min(max(year, 0), last_year) / last_year


class Truth:
    """`counts[year]` is by [area, component]."""

    multiplier, female_share, catch_rows, survey_rows = 1.0, 0.5, (), ()

    def copy(self):
        return copy.deepcopy(self)

    def by_part(self):
        return np.array([self.counts[year][0] for year in range(self.first_year, self.year + 1)])

    def log_variance(self, cv):
        return math.log(1 + cv**2)

    def survey(self, year, managed, plan, uniform, own_added_cv=0):
        """The total, its CV, and each area's estimate and CV."""
        whales = self.counts[max(year, min(self.counts))][managed, 0]
        length = math.sqrt(whales @ whales)
        total, shares, area_cv = whales.sum(), whales / whales.sum(), plan["survey_cv"] * whales.sum() / length
        if uniform is not None:
            variance = sum(map(self.log_variance, (plan["survey_cv"], plan["survey_added_cv"], own_added_cv)))
            z = norm.ppf(uniform[4:][managed])
            seen = whales * np.exp(math.sqrt(variance) * whales.sum() / length * z)
            shares = seen / seen.sum()
            total *= math.exp(math.sqrt(variance) * (whales @ z) / length)
            total *= math.exp(-variance / 2) if plan["survey_unbiased"] == "mean" else 1
        return total, plan["survey_cv"], [(k, (total * one, area_cv)) for k, one in zip(managed, shares, strict=True)]


class Wade(Truth):
    first_year, areas, K_in_all = 0, 1, 10_000

    def __init__(self, scenario):
        self.scenario, self.year = scenario, 0
        self.counts = {0: np.array([[10_000 * scenario["initial_depletion"]]])}

    def never_hunted(self):
        return Wade(self.scenario | {"initial_depletion": 1})

    def advance(self, to_kill, spared):
        N = self.counts[self.year][0, 0]
        K = 10_000 * straight_line(self.scenario.get("final_K", 1), self.year, 100)
        growth = 0.04 * straight_line(self.scenario.get("final_productivity", 1), self.year, 100)
        N = max(N + growth * N * (1 - N / K), 1e-9)
        killed = min(to_kill[0], 0.99 * N)
        self.year += 1
        self.counts[self.year] = np.array([[(N - killed) * spared]])
        return [killed]


class Iwc(Truth):
    first_year, areas = 0, 1

    def __init__(self, scenario):
        self.scenario, self.is_mature = scenario, scenario["msy_component"] == "mature"
        self.weights = iwc.G if self.is_mature else (iwc.AGE > 0) * 1.0
        reported = [1.0] * 30 + [0.0] * scenario["protection_years"]
        self.catch_rows = [
            {"year": year, "area": 0, "males": catch / 2, "females": catch / 2}
            for year, catch in enumerate(reported, -len(reported))
        ]
        curve, depletion = birth_curve(scenario["msyr"], self.weights), scenario["initial_depletion"]

        def mature(K, catches):
            return iwc.single_stock(K, catches, *curve, self.is_mature)[-1, 0]

        K = brentq(lambda K: mature(K, reported) / K - depletion, 5, 1e4, xtol=1e-12)
        self.killed = [catch / scenario["past_catch_reported"] for catch in reported]
        self.K_in_all = brentq(lambda true_K: mature(true_K, self.killed) - depletion * K, 1, 1e4, xtol=1e-12)
        self.by_year = [(*curve, 1.0, 1.0, 0.0)] * len(reported)
        self.year = 0
        self.count()

    def never_hunted(self):
        other = self.copy()
        other.scenario, other.killed = self.scenario | {"mortality_change": 0}, [0.0] * len(self.killed)
        other.count()
        return other

    def count(self):
        A, z, K_factor, spared, change = np.array(self.by_year).T
        found = iwc.single_stock(self.K_in_all, self.killed, A, z, self.is_mature, K_factor, spared, change)
        self.counts = {year: one[None] for year, one in enumerate(found, self.year + 1 - len(found))}
        self.pristine = found[0]

    def advance(self, to_kill, spared):
        scenario, recruited = self.scenario, self.counts[self.year][0, 0]  # as many as are mature, while none is caught
        self.year += 1
        msyr = scenario["msyr"] * straight_line(scenario.get("final_productivity", 1), self.year, 99)
        K_factor = straight_line(scenario.get("final_K", 1), self.year, 99)
        assert to_kill[0] < 0.5 * recruited or not to_kill[0], "the twin does not follow a stock that is caught out"
        self.killed.append(to_kill[0])
        self.by_year.append((*birth_curve(msyr, self.weights), K_factor, spared, scenario.get("mortality_change", 0)))
        self.count()
        return to_kill

    def survey(self, year, managed, plan, uniform):
        theta2 = plan["survey_cv"] ** 2 / 0.04
        alpha2, beta2 = 0.02 * theta2 + 0.1, 0.012 * theta2 + 0.013
        sightings, error, spread = self.counts[year][0, 1] / (beta2 * self.pristine[1]), 0, 1
        if uniform is not None:
            sightings = poisson.ppf(uniform[1], sightings) if sightings < 70 else sightings
            error = norm.ppf(uniform[2]) * math.sqrt(math.log(1 + alpha2))
            error -= math.log(1 + alpha2) / 2 if plan["survey_unbiased"] == "mean" else 0
            freedom = max(5, round(2.9 / (alpha2 + beta2) - 1))
            spread = chi2.isf(uniform[3], freedom) / freedom
        estimate = beta2 * self.pristine[1] * sightings * math.exp(error)
        cv = math.sqrt(math.log(1 + theta2 * (0.02 + 0.012 / (max(sightings, 1e-9) * beta2))) * spread)
        return estimate, cv, [(0, (estimate, cv))]


class Spatial(Truth):
    """From a stock file in which every parameter has a value."""

    def __init__(self, stock, catch_rows, survey_rows, scenario, female_share):
        self.stock, self.scenario, self.female_share = stock, scenario, female_share
        self.catch_rows, self.survey_rows, self.areas = catch_rows, survey_rows, len(stock["areas"])
        self.values = {name: one["value"] for name, one in stock["parameters"].items()}
        self.K = np.array([self.values[f"K_{area}"] for area in stock["areas"]])
        self.K_in_all, self.moves = self.K.sum(), movement(self.K, [self.values.get("eastward")] * (self.areas - 1))
        self.is_logistic = stock["biology"].get("dynamics") == "logistic"
        past_multiplier, multiplier = self.values.get("catch_multiplier", 1), stock["future_catch"].get("multiplier")
        self.multiplier = past_multiplier if multiplier == "past" else multiplier or 1
        has_last_catch = any(row["year"] == stock["last_year"] and row["males"] + row["females"] for row in catch_rows)
        self.first_year, self.year = stock["last_year"] + has_last_catch, stock["first_year"]

        self.N = self.K.copy() if self.is_logistic else self.pristine_ages()
        self.N *= self.values.get("initial_depletion", 1)
        self.counts = {self.year: self.count()}
        while self.year < self.first_year:
            catch = np.zeros((2, self.areas))
            for row in catch_rows:
                if row["year"] == self.year:
                    catch[:, row["area"]] += row["males"], row["females"]
            self.step(past_multiplier * catch, 1.0)

    def never_hunted(self):
        other = self.copy()
        other.stock = self.stock | {"mortality_events": {}}
        other.N = self.K.copy() if self.is_logistic else other.pristine_ages()
        other.counts = {self.year: other.count()}
        return other

    def pristine_ages(self):
        """By [sex, area, age], with a plus group at 30."""
        biology, s = self.stock["biology"], math.exp(-self.values["natural_mortality"])
        self.recruitment = biology["male_recruitment"], biology["female_recruitment"]
        ages = np.append(s ** np.arange(30), s**30 / (1 - s))
        return np.array([np.outer(self.K / sum(ages[age:].sum() for age in self.recruitment), ages)] * 2)

    def count(self):
        if self.is_logistic:
            return self.N[:, None].copy()
        recruited = sum(self.N[sex, :, age:].sum(axis=1) for sex, age in enumerate(self.recruitment))
        mature = self.N[1, :, self.stock["biology"]["maturity"] :].sum(axis=1)
        return np.column_stack([self.N[:, :, 1:].sum(axis=(0, 2)), recruited, mature])

    @staticmethod
    def with_total(counts):
        return np.vstack([counts, counts.sum(axis=0)])

    def by_part(self):
        return np.array([self.with_total(self.counts[year]) for year in range(self.first_year, self.year + 1)])

    def log_variance(self, cv):
        return math.log(1 + cv**2) if self.stock.get("log_sd") == "exact" else cv**2

    def survey(self, year, managed, plan, uniform):
        return super().survey(year, managed, plan, uniform, self.values.get("added_cv", 0))

    def advance(self, to_kill, spared):
        return self.step(np.outer([1 - self.female_share, self.female_share], to_kill), spared)

    def step(self, to_kill, spared):
        ahead, biology = self.year - self.first_year, self.stock["biology"]
        K = self.K * straight_line(self.scenario.get("final_K", 1), ahead, 100)
        productivity = straight_line(self.scenario.get("final_productivity", 1), ahead, 100)
        spared *= 1 - self.stock.get("mortality_events", {}).get(str(self.year), 0)
        if self.is_logistic:
            growth = self.values["growth_rate"] * productivity * self.N * (1 - (self.N / K) ** 2.39)
            present = self.moves.T @ self.N + growth
            killed = np.minimum(to_kill.sum(axis=0), 0.99 * np.maximum(present, 1e-9))
            self.N = present * (1 - killed / np.maximum(present, 1e-9)) * spared
        else:
            s, (_, recruited, mature) = math.exp(-self.values["natural_mortality"]), self.count().T
            at_K = 2 * (1 - s) / s ** biology["maturity"]
            births = mature * np.maximum(at_K + self.values["r"] * productivity * (1 - (recruited / K) ** 1.98), 0)
            killed = np.zeros(self.areas)
            for sex, age in enumerate(self.recruitment):
                whales = self.N[sex].copy()
                whales[:, age:] = self.moves.T @ whales[:, age:]
                present = np.maximum(whales[:, age:].sum(axis=1), 1e-9)
                fishing = np.minimum(to_kill[sex] / present, 0.99)
                killed += fishing * present
                whales[:, age:] *= 1 - fishing[:, None]
                self.N[sex, :, 1:] = whales[:, :-1] * s * spared
                self.N[sex, :, -1] += whales[:, -1] * s * spared
                self.N[sex, :, 0] = births / 2
        self.year += 1
        self.counts[self.year] = self.count()
        return killed
