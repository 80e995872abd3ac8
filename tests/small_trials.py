"""Synthetic closed-loop trials that are small enough to work out by hand."""

import numpy as np

from egi.methods.common.surveys import lognormal_survey
from egi.methods.common.truth import Paths, Records, SurveyError
from egi.methods.management.model.design import AreaGroup, Design, SurveyPlan
from egi.methods.management.model.procedures import RULES
from egi.methods.management.model.scenario import Scenario

USUAL_KEYS = {
    "cla": {
        "percentile": 0.402,
        "slope": 3,
        "survey_correlation": 0,
        "cascade": True,
        "grace": None,
        "sex_ratio_adjustment": True,
        "other_deaths": 0,
    }
}


def procedure(rule, **keys):
    return RULES[rule](name=rule, rule=rule, **USUAL_KEYS.get(rule, {}) | keys)


def records(surveys=(), catches=((0,),), female_share=0.5):
    """`catches[year][area]` end with 1999. A survey is its year, its areas as letters, its estimate and its CV."""
    catches = np.array(catches, float)
    letters = "abcd"[: catches.shape[1]]
    covered = np.array([[letter in row[1] for letter in letters] for row in surveys], bool).reshape(-1, len(letters))
    years, estimates, cvs = (np.array([row[column] for row in surveys], float) for column in (0, 2, 3))
    return Records(2000 - len(catches), catches, catches * female_share, years.astype(int), covered, estimates, cvs)


class Pond:
    """Whales that neither breed nor die, unless they are killed. Half of them are recruited."""

    components = ("recruited", "one_plus")
    hunted = "recruited"
    female_share = 0.75

    def __init__(self, *whales, multiplier=1.0):
        self.start = np.array(whales, float)
        self.areas = list("abcd"[: len(whales)]) if len(whales) > 1 else []
        self.multiplier = multiplier

    def multipliers(self, replicates):
        return np.full(len(replicates), self.multiplier)

    def project(self, replicates, killed, spared):
        whales = [np.tile(self.start, (len(replicates), 1))]
        taken = np.zeros(killed.shape)
        for year in range(killed.shape[1]):
            taken[:, year] = np.minimum(killed[:, year], whales[-1] / 2)
            whales.append((whales[-1] - taken[:, year]) * spared[:, year, None])
        abundance = np.stack(whales, axis=1)[..., None] * [0.5, 1]
        return Paths(abundance, taken, abundance[:, 0])

    def whales_before(self, replicates, years):
        return np.tile(self.start + 7 * years, (len(replicates), 1))

    def survey(self, replicates, whales, error, draws):
        return lognormal_survey(whales, np.full(len(whales), error.cv), error, draws)


def group(horizon, shares=(1,), need=np.inf, first_catches=(), follows_cascade=False):
    shares = np.array(shares, float)
    return AreaGroup(shares > 0, shares, follows_cascade, np.ones(horizon) * need, np.array(first_catches, float))


def design(truth, *groups, past=None, scenario=(), surveys=(), **keys):
    """From 2000, with blocks of two years, and a survey without noise in the year before each."""
    usual = Design(
        truth=truth,
        records=past or records(catches=[np.zeros(len(truth.start))]),
        groups=groups,
        scenario=Scenario(name="x", **{"survey_noise": False} | dict(scenario)),
        surveys=SurveyPlan(2, 1, SurveyError(0.2, 0, False), 1.0, True)._replace(**dict(surveys)),
        seed=1,
        horizon=len(groups[0].need),
        block=2,
        cap_at_need=False,
        catch_cv=0,
    )
    return usual._replace(**keys)


class Scripted:
    """A rule that gives these limits in turn, and keeps what it was shown."""

    def __init__(self, *limits):
        self.limits = limits
        self.seen = []

    def __call__(self, evidence):
        self.seen.append(evidence)
        return np.full(len(evidence.replicates), float(self.limits[len(self.seen) - 1]))


def close(found, expected, rtol=1e-9):
    """Of the same shape too."""
    np.testing.assert_allclose(np.asarray(found, float), np.asarray(expected, float), rtol, 1e-12, strict=True)
