"""Synthetic closed-loop trials of every shape, each as egi's settings and as plain data for the twin."""

import itertools

import numpy as np

from egi.methods.management.analyses import trial_design
from egi.methods.management.model.loop import run_loop
from egi.methods.management.model.statistics import measure
from tests.support import plan, write_tables
from tests.twins import truths
from tests.twins.closed_loop import Replicate, real_totals

AREAS = "abcd"


class RandomTrial:
    def __init__(self, seed, folder):
        self.rng, self.folder, self.seed = np.random.default_rng(seed), folder, seed
        self.kind = self.pick("stock", "stock", "stock", "stock", "rmp", "logistic")
        self.scenario, self.keys = {}, {}
        self.plan = {"managed": [0], "shares": {0: 1.0}, "are_shares_chosen": True}
        self.yearly_catch = {"stock": self.draw_stock, "rmp": self.draw_rmp, "logistic": self.draw_wade}[self.kind]()
        self.draw_scenario()
        self.draw_analysis()
        self.draw_procedure()
        self.draw_uptake()

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def between(self, low, high):
        return round(float(self.rng.uniform(low, high)), 4)

    def sometimes(self, holder, key, value, chance=0.3):
        if self.rng.random() < chance:
            holder[key] = value

    def draw_rmp(self):
        self.scenario = {
            "msyr": self.between(0.01, 0.04),
            "initial_depletion": self.between(0.4, 0.9),
            "msy_component": self.pick("mature", "one_plus"),
            "protection_years": self.pick(0, 0, 7),
            "past_catch_reported": self.pick(1.0, 1.0, 0.5),
        }
        self.sometimes(self.scenario, "mortality_change", -0.017)
        return 0.01

    def draw_wade(self):
        self.scenario = {"initial_depletion": self.between(0.1, 0.9)}
        return self.pick(30, 400)

    def draw_stock(self):
        areas, last_year = self.pick(1, 1, 2, 3, 4), 2000
        parameters = {f"K_{area}": self.between(3000, 9000) for area in AREAS[:areas]}
        biology = {"dynamics": "logistic"}
        if self.rng.random() < 0.5:
            ages = self.rng.integers(1, 8, 3).tolist()
            biology = dict(zip(("male_recruitment", "female_recruitment", "maturity"), ages, strict=True))
            parameters |= {"natural_mortality": self.between(0.03, 0.1), "r": self.between(0.02, 0.3)}
        else:
            parameters["growth_rate"] = self.between(0.005, 0.1)
        self.sometimes(parameters, "eastward", self.between(0.001, 0.15), float(areas > 1))
        self.sometimes(parameters, "initial_depletion", self.between(0.6, 1))
        self.sometimes(parameters, "added_cv", self.between(0.05, 0.4))
        self.sometimes(parameters, "catch_multiplier", self.between(1, 1.5), 0.5)
        self.stock = {
            "areas": list(AREAS[:areas]),
            "first_year": 1970,
            "last_year": last_year,
            "biology": biology,
            "parameters": {name: {"value": value} for name, value in parameters.items()},
            "future_catch": {},
        }
        self.sometimes(self.stock, "log_sd", "exact")
        self.sometimes(self.stock, "mortality_events", {str(self.pick(1990, last_year)): self.between(0.05, 0.3)})
        self.sometimes(self.stock["future_catch"], "multiplier", self.pick("past", self.between(1, 2)), 0.5)
        self.female_share = self.stock["future_catch"]["female_share"] = self.pick(0.5, self.between(0.2, 0.8))

        years = range(1955 if "initial_depletion" in parameters else 1970, self.pick(1985, last_year, last_year + 1))
        self.catch_rows = [
            {"year": year, "area": area, "males": self.between(0, 12), "females": self.between(0, 15)}
            for year in years
            for area in range(areas)
        ]
        self.draw_surveys(areas, last_year)
        self.draw_managed_areas(areas)
        return self.pick(15, 15, 60, 500) * areas

    def draw_surveys(self, areas, last_year):
        """Of one area or of several, in different years; some are old, and some are of the last year."""
        self.survey_rows = []
        for year in sorted(self.rng.choice([1975, 1982, 1988, 1993, 1997, last_year], self.pick(0, 1, 2, 4), False)):
            cuts = [0, *(area for area in range(1, areas) if self.rng.random() < 0.75), areas]
            for first, stop in itertools.pairwise(cuts):
                row = {"year": int(year) - self.pick(0, 0, 1, 2), "areas": list(range(first, stop))}
                row |= {"estimate": self.between(2500, 8000) * (stop - first), "cv": self.between(0.1, 0.5)}
                self.survey_rows += [row] if self.rng.random() < 0.9 else []
        self.survey_rows.sort(key=lambda row: (row["year"], row["areas"]))

    def draw_managed_areas(self, areas):
        managed = sorted(self.rng.choice(areas, self.pick(areas, self.rng.integers(areas) + 1), False).tolist())
        self.keys["analysis.managed"] = [AREAS[area] for area in managed]
        are_shares_chosen = self.rng.random() < 0.4
        if are_shares_chosen:
            weights = {area: self.between(0.1, 1) for area in managed[: self.pick(1, 2, 4)]}
            self.keys["analysis.areas"] = {AREAS[area]: weight for area, weight in weights.items()}
        else:
            recent = [row for row in self.catch_rows if row["year"] > self.catch_rows[-1]["year"] - 10]
            weights = {k: sum(row["males"] + row["females"] for row in recent if row["area"] == k) for k in managed}
        shares = {area: weight / sum(weights.values()) for area, weight in weights.items()}
        self.plan = {"managed": managed, "shares": shares, "are_shares_chosen": are_shares_chosen}

    def draw_scenario(self):
        self.sometimes(self.scenario, "survey_bias", self.between(0.5, 1.5))
        self.sometimes(self.scenario, "survey_noise", False, 0.15)
        self.sometimes(self.scenario, "catch_reported", self.between(0.5, 1))
        self.sometimes(self.scenario, "other_deaths", self.pick(0, self.between(0, 1) * self.yearly_catch))
        self.sometimes(self.scenario, "catastrophe_chance", 0.04)
        self.sometimes(self.scenario, "final_K", self.between(0.5, 2))
        self.sometimes(self.scenario, "final_productivity", self.between(0.5, 1.5))

    def draw_analysis(self):
        need = self.pick(None, None, 0, *[self.between(0.3, 3) * self.yearly_catch] * 6)
        self.analysis = {
            "horizon": int(self.rng.integers(4, 45)),
            "block": self.pick(1, 2, 3, 5, 5, 6, 6, 7),
            "survey_interval": self.pick(1, 4, 5, 6, 12, 15, 25),
            "survey_lag": self.pick(0, 1, 1, 2, 3, 12),
            "survey_cv": self.between(0.1, 0.6),
            "survey_added_cv": 0 if self.kind == "rmp" else self.pick(0, 0.25),
            "survey_unbiased": self.pick("median", "mean"),
            "catch_cv": self.pick(0, 0, 0.3),
            "need": need,
            "need_growth": self.pick(1, 3, 0.5),
            "cap_at_need": need is not None and self.pick(True, False),
            "first_catches": [self.between(0, 2) * self.yearly_catch for _ in range(self.pick(0, 0, 1, 3))],
        }
        if self.kind == "stock" and self.is_only_survey_late():
            self.analysis["survey_lag"] = 0  # the trial would be refused

    def is_only_survey_late(self):
        made = [total["made"] for total in real_totals(self.survey_rows, self.plan["managed"])]
        first_future_year = max(self.stock["last_year"], self.catch_rows[-1]["year"] + 1)
        wait = self.analysis["survey_lag"] - len(self.analysis["first_catches"])
        return bool(made) and min(made) >= first_future_year and wait > 0

    def draw_procedure(self):
        other_deaths = self.pick(0, self.between(0, 0.3) * self.yearly_catch)
        cla = {"rule": "cla", "percentile": self.between(0.4, 0.6), "other_deaths": other_deaths}
        self.procedure = self.pick(
            cla | {"cascade": True},
            cla | {"cascade": self.pick(True, False)},
            {"rule": "interim_sla"},
            {"rule": "weighted_interim_sla"},
            {"rule": "pbr", "recovery_factor": self.between(0.1, 1), "percentile": self.pick(0.2, 0.35)},
            {"rule": "constant", "catch": self.between(0, 2) * self.yearly_catch},
            {"rule": "constant", "catch": 0} if self.analysis["need"] is None else {"rule": "need"},
        )

    def draw_uptake(self):
        if self.analysis["catch_cv"]:
            return
        share = {"mean": self.between(0.3, 0.9), "sd": self.pick(0, 0.1, 0.25)}
        self.sometimes(self.analysis, "share_taken", share, 0.6)
        most, most_share = {"most": self.between(0, 1) * self.yearly_catch}, {"most_share": self.between(0, 1)}
        unused = [self.between(0, 1) * self.yearly_catch for _ in range(self.pick(0, 1, 4))]
        terms = {"years": self.pick(1, 2, 6), "unused": unused} | self.pick(most, most_share, most | most_share)
        self.sometimes(self.analysis, "carry_over", terms, 0.6)

    def overrides(self):
        """As on the command line. This writes the stock's files."""
        keys = {"seed": self.seed, "procedure": self.procedure["rule"], **self.keys}
        if self.kind == "stock":
            catches = [row | {"area": AREAS[row["area"]]} for row in self.catch_rows]
            surveys = [
                {"area": "+".join(AREAS[k] for k in row["areas"])} | {key: row[key] for key in row if key != "areas"}
                for row in self.survey_rows
            ]
            write_tables(self.folder, self.stock, catches=catches, **({"surveys": surveys} if surveys else {}))
            keys["stock"] = "x"
        else:
            keys["scenario"] = {"rmp": "rmp_t1_d1", "logistic": "wade_recovery"}[self.kind]
        keys |= {f"scenario.{key}": value for key, value in self.scenario.items()}
        keys |= {f"analysis.{key}": "null" if value is None else value for key, value in self.analysis.items()}
        keys |= {f"procedure.{key}": value for key, value in self.procedure.items() if key != "rule"}
        return [
            "analysis=evaluate",
            *(f"{key}={value}".replace(" ", "").replace("'", "") for key, value in keys.items()),
        ]

    def by_egi(self, replicates):
        chosen = plan(*self.overrides(), config_dir=self.folder)
        chosen.analysis.check(chosen.study, chosen.settings)
        design = trial_design.set_up(chosen.study, chosen.settings, None).design
        return measure(design, run_loop(design, chosen.study.procedure, replicates))

    def by_the_twin(self, replicate):
        if self.kind == "stock":
            truth = truths.Spatial(self.stock, self.catch_rows, self.survey_rows, self.scenario, self.female_share)
        else:
            truth = {"rmp": truths.Iwc, "logistic": truths.Wade}[self.kind](self.scenario)
        whole = self.plan | self.analysis | {"seed": self.seed, "procedure": self.procedure, "scenario": self.scenario}
        return Replicate(truth, whole, replicate).run()


def disagreements(seed, folder):
    """The results in which egi and the twin differ, for one replicate of several that egi runs side by side."""
    trial = RandomTrial(seed, folder)
    ours, theirs = trial.by_egi(range(3, 6)), trial.by_the_twin(4)
    assert ours.keys() == theirs.keys()
    scale = {"shortfall": 1e-6, "excess_over_need": 1e-6, "catch_change": 1e-6}
    return [
        name
        for name, expected in theirs.items()
        if not np.allclose(ours[name][1], expected, rtol=1e-6, atol=scale.get(name, 1e-8), equal_nan=True)
    ]
