"""The multi-area model's likelihood, fits and posterior."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from egi.engine.jobs import generator
from egi.inference.fitting import fit, neutral_start
from egi.inference.posterior import plain_target
from egi.inference.sampler import sample
from egi.inference.warmup import share_proposals, warm_up
from egi.methods.spatial.analyses.chains import SEGMENT
from experiments.speed.releases import NOW, printed_by
from experiments.speed.results import Result, ratio, seconds
from tests.support import fin_whales, plan
from tests.synthetic import write_stock

AREAS_AND_YEARS = ((1, 80), (2, 80), (7, 80), (12, 80), (2, 160), (2, 320), (7, 320))
_FIRST_RELEASE = "0.1.0"
_TURNS = 3
# For the fin whales and the stock in each folder: the least CPU time of a likelihood and of a fit, and the fit's -ln L.
_TIMING = """
import json, sys, time
from pathlib import Path
import numpy as np
from egi.engine.jobs import single_threaded
from tests.support import fin_whales, study

release, *folders = sys.argv[1:]
if release == "0.1.0":
    from egi.spatial.fitting import fit, neutral_start
else:
    from egi.inference.fitting import fit, neutral_start

def least_time(work):
    times = []
    for _ in range(7):
        started = time.thread_time()
        work()
        times.append(time.thread_time() - started)
    return min(times)

models = [fin_whales()]
models += [study("stock=synthetic", "analysis=fit", config_dir=Path(folder)).model for folder in folders]
rows = []
with single_threaded():
    for model in models:
        evaluate = model.run if release == "0.1.0" else model.evaluate
        start = neutral_start(model)
        sets = np.tile(start, (1024, 1))
        likelihood = least_time(lambda: evaluate(sets)) / len(sets)
        rows.append([likelihood, least_time(lambda: fit(model, start)), fit(model, start).value])
print(json.dumps(rows))
"""


def posterior() -> Iterator[Result]:
    from arviz_stats.base import array_stats

    from experiments import peers

    model, defaults = fin_whales(), plan("analysis=mcmc").settings
    target, draws = plain_target(model), {}

    def ours() -> None:
        chains, generators = [], [generator(1, "benchmark", chain) for chain in range(defaults.chains)]
        for tuning, rng in zip(share_proposals([warm_up(target, rng) for rng in generators]), generators, strict=True):
            segments = [sample(target, tuning, tuning.start, SEGMENT, rng).draws]
            while len(segments) * SEGMENT < defaults.draws:
                segments.append(sample(target, tuning, segments[-1][-1], SEGMENT, rng).draws)
            chains.append(target.natural(np.vstack(segments)))
        draws["ours"] = np.array(chains)

    centre = fit(model, neutral_start(model)).x[model.sampled]
    times = {
        "ours": seconds(ours, 3),
        "emcee": seconds(lambda: draws.update(emcee=peers.emcee_draws(model, centre, 30_000, generator(1, "emcee")))),
    }
    rates = {
        name: array_stats.ess(draws[name], chain_axis=0, draw_axis=1, method="bulk").min() / times[name]
        for name in times
    }
    gap = np.abs(np.median(draws["ours"], axis=(0, 1)) - np.median(draws["emcee"], axis=(0, 1))) / draws["ours"].std(
        axis=(0, 1)
    )
    accuracy = f"medians within {gap.max():.2f} posterior sd"
    yield ratio(
        "Posterior, effective draws a second",
        f"{rates['ours']:,.0f}",
        f"emcee {rates['emcee']:,.0f}",
        rates["ours"] / rates["emcee"],
        20,
        accuracy,
    )


def single_fit() -> Iterator[Result]:
    from experiments import peers

    model, found = fin_whales(), []
    first = neutral_start(model)
    ours, theirs = (
        seconds(lambda: fit(model, first), 31),
        seconds(lambda: found.append(peers.scipy_fit(model, first)), 3),
    )
    accuracy = f"-ln L {fit(model, first).value:.5f} and {found[0]:.5f}"
    yield ratio(
        "Fin whale fit, one start", f"{1e3 * ours:.1f} ms", f"scipy {theirs:.2f} s", theirs / ours, 200, accuracy
    )


def beside_first_release() -> Iterator[Result]:
    """A likelihood and a fit, of the fin whales and of each synthetic stock in the scaling table.

    Each release fits from its own neutral start. The two take turns, and the least time of each counts.
    """
    measured: dict[str, list] = {NOW: [], _FIRST_RELEASE: []}
    with tempfile.TemporaryDirectory() as root:
        folders = [Path(root, f"{areas}-{years}") for areas, years in AREAS_AND_YEARS]
        for folder, (areas, years) in zip(folders, AREAS_AND_YEARS, strict=True):
            write_stock(folder, areas, years)
        for _ in range(_TURNS):
            for release, turns in measured.items():
                turns.append(printed_by(release, _TIMING, release, *folders))

    stocks = ["fin whales", *(f"synthetic, areas {areas}, years {years}" for areas, years in AREAS_AND_YEARS)]
    ours = np.min(measured[NOW], axis=0)  # [stock, likelihood's time | fit's time | -ln L]
    theirs = np.min(measured[_FIRST_RELEASE], axis=0)
    for stock, (likelihood, whole_fit, nll), (old_likelihood, old_fit, old_nll) in zip(
        stocks, ours, theirs, strict=True
    ):
        yield ratio(
            f"A likelihood: {stock}",
            f"{1e6 * likelihood:.2f} µs",
            f"{_FIRST_RELEASE}: {1e6 * old_likelihood:.2f} µs",
            old_likelihood / likelihood,
            1,
            "",
        )
        yield ratio(
            f"A fit: {stock}",
            f"{1e3 * whole_fit:.1f} ms",
            f"{_FIRST_RELEASE}: {1e3 * old_fit:.1f} ms",
            old_fit / whole_fit,
            1,
            f"-ln L {nll:.5f} and {old_nll:.5f}",
        )
