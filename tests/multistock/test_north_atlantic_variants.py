"""The variants of the IWC's North Atlantic fin whale trials, against its own program. They need its tables."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from egi.methods.multistock.analyses.futures import VariantTrial
from tests.support import OUTSIDE, ROOT, plan

TABLES = OUTSIDE / "north_atlantic_fin"
pytestmark = pytest.mark.skipif(not TABLES.exists(), reason="needs EGI_PUBLISHED_TABLES")
TRIALS = {
    "NF-B1-1": [],
    "NF-B3-1": ["stock.hypothesis=3"],
    "NF-B2-4": ["stock.hypothesis=2", "stock.biology.msyr=0.04", "stock.biology.msy_component=mature"],
}


def trial_of(name, sets, variants, noise):
    overrides = "stock=na_fin", f"stock.folder={TABLES}", "analysis=implementation", *TRIALS[name]
    study = plan(*overrides, config_dir=ROOT / "experiments/north_atlantic").study
    values = sets[study.model.names].to_numpy(float)
    return VariantTrial(study.model, study.records, values, study.procedure, variants, 1, noise)


def fitted(name):
    return pd.read_csv(TABLES / "fits.csv").query("trial == @name and weights == 'as_read'")


def test_the_first_limits():
    trial = trial_of("NF-B1-1", fitted("NF-B1-1"), ["V0", "V1", "V2", "V3", "V5", "V6", "V7"], False)
    catch = pd.DataFrame(trial.futures(range(1))["catch"][0, :, 0], columns=trial.model.areas)
    np.testing.assert_allclose(catch.WI, [0, 16.17, 86.3, 128.9, 33.2, 35.8, 93.1], rtol=0.002)
    np.testing.assert_allclose(catch.EIF, [0, 0, 0, 0, 0, 0, 35.8], rtol=0.002)
    np.testing.assert_allclose(catch.WG, 19)


@pytest.mark.parametrize("name", TRIALS)
def test_the_loop_with_no_noise(name):
    trial = trial_of(name, fitted(name), ["V2"], False)
    found = trial.futures(range(1))
    theirs = pd.read_csv(TABLES / "noise_free.csv").query("trial == @name and variant == 'V2'")
    years = theirs.year.to_numpy() - 2015
    females = found["depletion"][0, 0, years] * trial.model.K(trial.sets)
    np.testing.assert_allclose(females, theirs[[f"females_{stock}" for stock in trial.model.stocks]], rtol=0.002)
    catch = found["catch"][0, 0, :, trial.model.areas.index("WI")]
    np.testing.assert_allclose(catch[years[years < 100]], theirs.catch_WI[years < 100], rtol=0.002)


def test_the_given_sets_with_noise():
    trial = trial_of("NF-B1-1", pd.read_csv(TABLES / "bootstrap_NF-B1-1.csv"), ["V1", "V2", "V7"], True)
    found = trial.futures(range(100))
    columns = {"final": "final_depletion", "lowest_over_V0": "lowest_over_unfished"}
    theirs = pd.read_csv(TABLES / "stochastic_NF-B1-1.csv")
    theirs = theirs[theirs.variant.isin(trial.variants) & theirs.statistic.isin(columns)]
    assert len(theirs) == 60
    for row in theirs.itertuples():
        ours = found[columns[row.statistic]][:, trial.variants.index(row.variant), trial.model.stocks.index(row.stock)]
        assert np.median(ours) == pytest.approx(row.median, abs=0.01), row
        assert np.quantile(ours, 0.05) == pytest.approx(row.p5, abs=0.03), row

    # Ten seeds, so that the Monte Carlo error that is left is nearly all the reference's.
    runs = [replace(trial, seed=seed).equivalents(range(100))["performance"] for seed in range(1, 11)]
    performance = np.concatenate(runs)  # [replicate, stock, statistic, tuning]
    for row in pd.read_csv(TABLES / "thresholds_NF-B1-1.csv").itertuples():
        own = performance[:, trial.model.stocks.index(row.stock), :, [0.6, 0.72].index(row.tuning)]
        np.testing.assert_allclose(np.quantile(own, 0.05, axis=0), [row.final, row.lowest_over_V0], atol=0.03)
