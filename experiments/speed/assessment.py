"""The multi-area model's likelihood, fits and posterior."""

from collections.abc import Iterator

import numpy as np

from egi.engine.jobs import generator
from egi.inference.fitting import fit, neutral_start
from egi.inference.posterior import plain_target
from egi.inference.sampler import sample
from egi.inference.warmup import share_proposals, warm_up
from egi.methods.spatial.analyses.chains import SEGMENT
from experiments.speed.results import Result, ratio, seconds
from tests.support import fin_whales, plan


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
