"""Seeded synthetic stocks of awkward shapes: remnants, single surveys, centuries of catch, barely linked areas."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import yaml

from tests.support import study
from tests.twins import fin_whale


def _effort(rng, years, areas, recovers):
    """The share caught, up to a factor: one or two eras of whaling in each area, and perhaps a hunt that goes on."""
    t, effort = np.arange(years), np.zeros((years, areas))
    stop = years * (rng.uniform(0.4, 0.7) if recovers else rng.uniform(0.75, 1))
    for k in range(areas):
        for _ in range(rng.integers(1, 3)):
            length = min(rng.uniform(10, 70), 0.8 * stop)
            end = rng.uniform(max(length, 0.5 * stop), stop)
            effort[:, k] += rng.uniform(0.4, 1) * ((t > end - length) & (t < end))
    effort[t < stop] += 0.01 * (rng.random() < 0.5)
    effort[t >= stop] += 0.03 * (not recovers)
    effort[-1] = 0
    return effort


def draw_stock(seed, folder, areas=None):
    """Writes stock `hard`. Returns its model, its true parameters and its lowest depletion."""
    rng = np.random.default_rng([seed, 2026])
    count, years = areas or 1 + seed % 4, int(rng.integers(50, 371))
    recruitment = int(rng.integers(1, 6))
    biology = {
        "male_recruitment": recruitment,
        "female_recruitment": recruitment,
        "maturity": int(rng.integers(5, 11)),
        "plus_group": 12,
        "density_exponent": 2.0,
    }
    K, r, M = (10 ** rng.uniform(3.5, 4.7, count)).round(-1), rng.uniform(0.03, 0.3), rng.choice([0.03, 0.04, 0.06])
    eastward = np.minimum(10 ** rng.uniform(-3.5, -0.8, count - 1), 0.5 * K[1:] / K[:-1])
    truth = SimpleNamespace(
        stock=SimpleNamespace(biology=SimpleNamespace(**biology), largest_westward=0.75),
        case=SimpleNamespace(density="area"),
        variant=SimpleNamespace(recruitment_delay=True),
    )
    effort, wanted = _effort(rng, years, count, rng.random() < 0.5), 10 ** rng.uniform(-3, np.log10(0.9))
    catches, low, high = np.zeros((years, 2, count)), -7.0, 2.0
    for _ in range(9):
        shares = np.minimum(np.exp((low + high) / 2) * effort, 0.8)
        N = fin_whale.population(truth, K, r, [eastward] * 2, M, catches, effort=shares)[0]
        one_plus = N[..., 1:].sum(axis=(1, 3))
        lowest = (one_plus / one_plus[0]).min()
        low, high = ((low + high) / 2, high) if lowest > wanted else (low, (low + high) / 2)

    names, first = [f"area_{k + 1}" for k in range(count)], 2021 - years
    tables = {
        "catches": [
            {"year": first + t, "area": names[k], "males": catches[t, 0, k], "females": catches[t, 1, k]}
            for t, k in np.argwhere(catches.any(axis=1))
        ],
        "surveys": [],
    }
    for k, area in enumerate(names):
        cv = rng.uniform(0.05, 0.35)
        for t in years - 1 - rng.choice(40, rng.choice([1, 2, 4, 8]), replace=False):
            tables["surveys"].append(
                {"year": first + t, "area": area, "estimate": one_plus[t, k] * rng.lognormal(0, cv), "cv": cv}
            )
    stock = {
        "kind": "spatial",
        "synthetic": True,
        "areas": names,
        "first_year": first,
        "last_year": 2020,
        "biology": biology,
        "parameters": {"natural_mortality": {"value": float(M)}},
    }
    if rng.random() < 0.3:
        start, recruits = rng.integers(years - 20), N[:, :, 0, recruitment:].sum(axis=(1, 2))
        tables["cpue"] = [
            {"series": "fleet", "area": names[0], "year": first + t, "cpue": recruits[t] * rng.lognormal(0, 0.25)}
            for t in range(start, start + 20)
        ]
        stock["cpue"] = {"fleet": {"sigma": 0.25}}
    (folder / "stock").mkdir(parents=True, exist_ok=True)
    for kind, rows in tables.items():
        pd.DataFrame(rows).to_csv(folder / "stock" / f"{kind}.csv", index=False)
    (folder / "stock/hard.yaml").write_text(yaml.safe_dump(stock | {"files": {kind: f"{kind}.csv" for kind in tables}}))
    model = study("stock=hard", "analysis=fit", config_dir=folder).model
    return model, np.array([*K, r, *eastward, M, 0, 1]), lowest
