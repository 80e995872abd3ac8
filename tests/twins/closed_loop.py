"""One replicate of the closed loop, year by year, in plain loops.

It works from the stock file, tables and settings as plain data. Of egi it uses only the streams of random numbers, and
the nominal limit of the Catch Limit Algorithm, which has a twin of its own.
"""

import itertools
import math
from types import SimpleNamespace

import numpy as np
from scipy.stats import norm

from egi.engine.jobs import generator
from egi.methods.management.model import cla
from tests.twins import catch_limits as rules
from tests.twins.truths import straight_line


def real_totals(surveys, managed):
    """Add up surveys of parts as soon as they cover just the managed areas, the latest preferred."""
    totals, waiting = [], []
    for year in sorted({survey["year"] for survey in surveys}):
        waiting = [one for one in waiting if year - one["year"] < 6] + [one for one in surveys if one["year"] == year]
        while True:
            tilings = [
                parts
                for count in range(1, len(managed) + 1)
                for parts in itertools.combinations(waiting, count)
                if sorted(area for part in parts for area in part["areas"]) == managed
            ]
            if not tilings:
                break
            parts = max(tilings, key=lambda parts: [waiting.index(one) for one in sorted(parts, key=first_area)])
            waiting = [one for one in waiting if one not in parts]
            estimate = sum(part["estimate"] for part in parts)
            totals.append(
                {
                    "year": round(sum(part["year"] * part["estimate"] for part in parts) / estimate),
                    "made": max(part["year"] for part in parts),
                    "estimate": estimate,
                    "cv": math.sqrt(sum((part["estimate"] * part["cv"]) ** 2 for part in parts)) / estimate,
                    "parts": parts,
                }
            )
    return sorted(totals, key=lambda one: (one["year"], one["made"], one["estimate"]))


def first_area(survey):
    return min(survey["areas"])


def columns(surveys):
    ordered = sorted(surveys, key=lambda one: one["year"])
    return [np.array([one[key] for one in ordered]) for key in ("year", "estimate", "cv")]


def weighted_mean(surveys, discount):
    years, estimates, cvs = columns(surveys)
    weights = discount ** (years.max() - years) / cvs**2
    logs = [
        weight * math.log(one) if one else -math.inf for weight, one in zip(weights, estimates, strict=True) if weight
    ]
    return math.exp(sum(logs) / weights.sum()), math.sqrt(((weights * cvs) ** 2).sum()) / weights.sum()


def nominal_limit(procedure, year, catches, surveys, need, is_real):
    name = procedure["rule"]
    if name == "constant":
        return procedure["catch"]
    if name == "need":
        return need
    if name == "cla":
        years, estimates, cvs = columns(surveys)
        first = min(catches, default=year)
        yearly = np.array([[catches.get(one, 0.0) for one in range(first, year)]])
        tuning = cla.Tuning(procedure["percentile"], 3.0, 0.0)
        return cla.nominal_limits(yearly, years - first, estimates[None], cvs[None], tuning, is_real)[0]
    estimate, cv = weighted_mean(surveys, 0.9 if name == "weighted_interim_sla" else 0.0)
    if name == "pbr":
        z = -0.842 if procedure["percentile"] == 0.2 else norm.ppf(procedure["percentile"])
        return estimate * math.exp(z * math.sqrt(math.log(1 + cv**2))) * 0.04 * procedure["recovery_factor"] / 2
    return rules.interim(estimate, cv, need)


class Bank:
    """Unused strikes, by the year that left them."""

    def __init__(self, terms, first_year):
        self.terms = terms or {"years": 0}
        unused = self.terms.get("unused", [])
        self.left = {first_year - len(unused) + k: strikes for k, strikes in enumerate(unused)}

    def alive(self, year):
        return [one for one in sorted(self.left) if year - one <= self.terms["years"]]

    def carried(self, year, limit):
        caps = [self.terms.get("most", math.inf)]
        if "most_share" in self.terms:
            caps.append(self.terms["most_share"] * limit)
        return min(sum(self.left[one] for one in self.alive(year)), *caps)

    def spend(self, year, limit, struck):
        owed = max(struck - limit, 0)
        for one in self.alive(year):
            paid = min(owed, self.left[one])
            self.left[one] -= paid
            owed -= paid
        self.left[year] = max(limit - struck, 0)


def shares_taken(plan, replicate):
    share = plan.get("share_taken") or {"mean": 1}
    mean, sd = share["mean"], share.get("sd", 0)
    if not sd:
        return [mean] * plan["horizon"]
    a = mean**2 * (1 - mean) / sd**2 - mean
    stream = generator(plan["seed"], "share taken", replicate, 0)
    return [stream.beta(a, a * (1 - mean) / mean) for _ in range(plan["horizon"])]


class Replicate:
    """`truth` is one of those in truths.py. Areas are numbers, and `plan` holds the settings by their keys."""

    def __init__(self, truth, plan, replicate):
        self.truth, self.plan = truth, plan
        self.start, self.horizon, self.lag = truth.first_year, plan["horizon"], plan["survey_lag"]
        self.managed, self.procedure, self.scenario = plan["managed"], plan["procedure"], plan["scenario"]
        self.first_limit = self.start + len(plan["first_catches"])
        self.uniform = generator(plan["seed"], "closed loop", replicate).random((20 + self.horizon, 4 + truth.areas))
        self.normal = generator(plan["seed"], "catch error", replicate, 0).standard_normal(self.horizon)
        self.other_deaths = self.scenario.get("other_deaths", self.procedure.get("other_deaths", 0))
        self.bank, self.taken = Bank(plan.get("carry_over"), self.first_limit), shares_taken(plan, replicate)

        self.catches, self.females = {}, {}
        for row in truth.catch_rows:
            if row["area"] in self.managed:
                self.catches[row["year"]] = self.catches.get(row["year"], 0) + row["males"] + row["females"]
                self.females[row["year"]] = self.females.get(row["year"], 0) + row["females"]
        self.totals = real_totals(truth.survey_rows, self.managed)
        self.own = [one | {"made": one["year"]} for one in truth.survey_rows if len(one["areas"]) == 1]
        for survey in self.totals + self.own:
            survey["known"] = self.start if survey["made"] < self.start else survey["made"] + self.lag

        first_survey = self.first_limit - self.lag
        if self.totals:
            first_survey = self.first_limit + max(min(plan["survey_interval"], plan["block"]) - self.lag, 0)
        self.survey_years = range(first_survey, self.start + self.horizon, plan["survey_interval"])

    @staticmethod
    def known(surveys, year, area=None):
        return [one for one in surveys if one["known"] <= year and (area is None or one["areas"] == [area])]

    def need_in(self, year):
        if self.plan["need"] is None:
            return math.inf
        return self.plan["need"] * straight_line(self.plan["need_growth"], year - self.start, 100)

    def block_of(self, year):
        first = year - (year - self.first_limit) % self.plan["block"]
        return range(first, min(first + self.plan["block"], self.start + self.horizon))

    def make_survey(self, year):
        uniform = self.uniform[20 + year - self.start] if self.scenario.get("survey_noise", True) else None
        total, cv, by_area = self.truth.survey(year, self.managed, self.plan, uniform)
        bias, dates = self.scenario.get("survey_bias", 1), {"year": year, "known": year + self.lag}
        parts = [dates | {"areas": [area], "estimate": bias * one, "cv": own_cv} for area, (one, own_cv) in by_area]
        self.totals.append(dates | {"estimate": bias * total, "cv": cv, "parts": parts, "is_simulated": True})
        self.own += parts

    def age(self, year, area=None):
        """Of the latest survey that is known, of the total or of one area."""
        totals = self.known(self.totals, year)
        if area is None:
            return year - max((one["year"] for one in totals), default=-math.inf)
        over_it = [part for one in totals for part in one["parts"] if area in part["areas"]]
        return year - max(one["year"] for one in over_it + self.known(self.own, year, area))

    def review(self, year, block):
        surveys = self.known(self.totals, year)
        is_real = year == self.first_limit and not any(one.get("is_simulated") for one in surveys)
        need = sum(map(self.need_in, block)) / len(block)
        recent = range(year - 5, year)
        whales = sum(self.catches.get(one, 0) for one in recent)
        female_share = sum(self.females.get(one, 0) for one in recent) / whales if whales else 0.5
        if year == self.first_limit:
            is_wanted = self.procedure["rule"] == "cla" and self.procedure["cascade"] and len(self.managed) > 1
            self.cascades = is_wanted and all(self.known(self.own, year, area) for area in self.managed)
        sizes = {
            area: weighted_mean(self.known(self.own, year, area), 0.9)[0] for area in self.managed if self.cascades
        }
        return SimpleNamespace(
            nominal=nominal_limit(self.procedure, year, self.catches, surveys, need, is_real),
            need=need,
            age=self.age(year),
            female_share=female_share,
            cascade={area: size / sum(sizes.values()) for area, size in sizes.items()},
        )

    def limit_in(self, year, limits):
        """The year's limit, and its shares by area."""
        block, shares, name = self.block_of(year), self.plan["shares"], self.procedure["rule"]
        if year == block.start:
            self.last, self.made_up = self.review(year, block), None
        limit = self.last.nominal

        if name == "cla":
            grace = 10 if self.plan["block"] == 6 else 8
            parts = self.last.cascade or {None: 1.0}
            left = {k: share * min(max(1 - 0.2 * (self.age(year, k) - grace), 0), 1) for k, share in parts.items()}
            limit *= sum(left.values())
            if self.last.female_share > 0.5:
                limit *= 0.5 / self.last.female_share
            limit = max(limit - self.procedure["other_deaths"], 0)
            if self.cascades and not self.plan["are_shares_chosen"]:
                weights = left if any(left.values()) else parts
                shares = {area: weight / sum(weights.values()) for area, weight in weights.items()}

        if name.endswith("interim_sla") and self.last.age > 10:
            has_new_survey = year - self.age(year) > block.start - self.last.age
            if has_new_survey and self.made_up is None:
                untaken = self.review(year, block).nominal * len(block) - sum(
                    limits[one] for one in block if one < year
                )
                self.made_up = max(untaken, 0) / (block.stop - year)
            if self.made_up is not None:
                return self.made_up, shares
            if self.last.age > 20 or year - block.start >= self.plan["block"] // 2:
                limit = 0.0
        return min(limit, self.last.need) if self.plan["cap_at_need"] else limit, shares

    def run(self):
        """As a hunt of this stock alone."""
        years, allotted = self.years(), None
        while True:
            try:
                limit, carried = years.send(allotted)
            except StopIteration as end:
                return end.value
            allotted = limit + carried
            if self.plan["cap_at_need"]:
                if limit + carried > self.last.need:
                    allotted = max(limit, self.last.need)
                allotted = min(allotted, self.need_left)

    def years(self):
        """Yields each year's limit and carry-over, is sent the strikes that are allotted, and returns the results."""
        truth, plan = self.truth, self.plan
        unhunted, never_hunted = truth.copy(), truth.never_hunted()
        limits, rows, carried = {}, [], [0.0] * self.horizon
        for year in self.survey_years:
            if year < self.start:
                self.make_survey(year)
        for year in range(self.start, self.start + self.horizon):
            if year in self.survey_years:
                self.make_survey(year)
            if year < self.first_limit:
                limits[year], shares, error = plan["first_catches"][year - self.start], plan["shares"], 1
                struck = limits[year]
            else:
                limits[year], shares = self.limit_in(year, limits)
                variance = math.log(1 + plan["catch_cv"] ** 2)
                error = math.exp(math.sqrt(variance) * self.normal[year - self.start] - variance / 2)
                carried[year - self.start] = self.bank.carried(year, limits[year])
                block = self.block_of(year)
                self.need_left = sum(map(self.need_in, block)) - sum(row[1] for row in rows[block[0] - self.start :])
                allotted = yield limits[year], carried[year - self.start]
                struck = allotted * self.taken[year - self.start]
                self.bank.spend(year, limits[year], struck)

            landed = np.array([struck * error * shares.get(area, 0) for area in range(truth.areas)])
            caught = landed / self.scenario.get("catch_reported", 1)
            other = np.array([self.other_deaths * plan["shares"].get(area, 0) for area in range(truth.areas)])
            to_kill = caught * truth.multiplier + other
            is_struck = self.uniform[20 + year - self.start, 0] < self.scenario.get("catastrophe_chance", 0)
            spared = 0.5 if is_struck else 1.0
            killed = truth.advance(to_kill, spared)
            unhunted.advance(other, spared)
            never_hunted.advance(0 * other, 1.0)

            possible = np.array([done / asked if asked else 1 for done, asked in zip(killed, to_kill, strict=True)])
            taken = [landed @ possible, caught @ possible, other @ possible]
            rows.append([limits[year], struck, *taken, sum(killed), sum(to_kill)])
            self.catches[year] = limits[year] if year < self.first_limit else landed @ possible
            self.females[year] = self.catches[year] * truth.female_share
        found = self.statistics(*np.array(rows).T, unhunted, never_hunted)
        return found | {"carried": [*carried, np.nan]} if plan.get("carry_over") else found

    def statistics(self, limit, struck, landed, caught, other, killed, to_kill, unhunted, never_hunted):
        whales, plan = self.truth.by_part(), self.plan
        depletion = whales / never_hunted.by_part()  # which stays at the pristine level, unless K changes
        found = {
            "limit": [*limit, np.nan],
            "catch": [*caught, np.nan],
            "killed": [*killed, np.nan],
            "depletion": depletion,
            "deaths": [landed.sum(), (caught - landed).sum(), caught.sum() * (self.truth.multiplier - 1), other.sum()],
            "shortfall": to_kill.sum() - killed.sum(),
            "final_depletion": depletion[-1],
            "lowest_depletion": depletion.min(axis=0),
            "final_over_unfished": whales[-1] / unhunted.by_part()[-1],
            "lowest_over_unfished": (whales / unhunted.by_part()).min(axis=0),
            "lowest_abundance": whales.min(axis=0),
            "final_over_start": whales[-1] / whales[0],
            "total_catch": caught.sum(),
            "total_catch_over_K": caught.sum() / self.truth.K_in_all,
            "catch_change": sum(abs(later - earlier) for earlier, later in itertools.pairwise(caught)),
        }

        blocks = list(dict.fromkeys(map(self.block_of, range(self.first_limit, self.start + self.horizon))))
        needs = [sum(map(self.need_in, block)) for block in blocks]
        catches = [sum(landed[year - self.start] for year in block) for block in blocks]
        years_before = range(self.first_limit - plan["block"], self.first_limit)
        before = sum(
            landed[year - self.start] if year >= self.start else self.catches.get(year, 0) for year in years_before
        )
        levels = [min(before / plan["block"], needs[0] / len(blocks[0]))]
        levels += [min(catch, need) / len(block) for catch, need, block in zip(catches, needs, blocks, strict=True)]
        falls = sum(max(earlier - later, 0) for earlier, later in itertools.pairwise(levels))
        found["downstep"] = falls / sum(levels[:-1]) if sum(levels[:-1]) else 0
        if plan["need"] is not None:
            met = [min(catch / need, 1) if need else 1 for catch, need in zip(catches, needs, strict=True)]
            strikes = [sum(struck[year - self.start] for year in block) for block in blocks]
            found["need_satisfaction"] = np.mean(met)
            found["need_satisfaction_20"] = np.mean(met[: math.ceil(20 / plan["block"])])
            found["excess_over_need"] = sum(max(total - need, 0) for total, need in zip(strikes, needs, strict=True))
        return found
