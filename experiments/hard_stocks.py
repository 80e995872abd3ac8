"""egi against independent answers, on seeded synthetic stocks of awkward shapes (see tests/hard_stocks.py).

    python experiments/hard_stocks.py [stocks] [processes]

Every fit is set beside differential evolution, and beside a second search from another seed. With one area, profile
limits and posterior quantiles are set beside quadrature too. Exits with 1 if a target is missed.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from egi.engine.jobs import generator, single_threaded
from egi.inference.fitting import optima, search
from egi.inference.model import whole_sets
from egi.inference.posterior import choose_target
from egi.inference.profile import profile, rise_for
from egi.inference.sampler import sample
from egi.inference.warmup import share_proposals, warm_up
from tests.hard_stocks import draw_stock
from tests.twins import fin_whale
from tests.twins.global_search import evolve, quadrature

RISE = rise_for(0.95)
SHARES = np.array([0.025, 0.25, 0.5, 0.75, 0.975])


def against_quadrature(model, found, seed):
    """The worst errors: of a limit, as a share of its interval; and of a quantile, in probability."""
    grid, ends = quadrature(model, found.best.x), optima(found.ends)
    rng, ranges = generator(seed, "checks"), [*((p.lower, p.upper) for p in model.parameters[:2]), (1e-7, 2.0)]
    limit_error, failed = 0.0, False
    for name, span in zip(grid.names, ranges, strict=True):
        limits = profile(model, name, span, [found.best, *ends[1:]], RISE, rng).limits
        exact = np.array(grid.limits(name, RISE))
        failed |= any(limit.failed for limit in limits)
        scale = max(np.ptp(exact), 0.01 * exact[1])
        limit_error = max(limit_error, np.abs([limit.value for limit in limits] - exact).max() / scale)
    rivals = np.array([one.x for one in ends if one.value < found.best.value + 5])
    target = choose_target(model, rivals, lambda: rng)
    tunings = share_proposals([warm_up(target, rng) for _ in range(4)])
    sets = whole_sets(
        model, np.vstack([target.natural(sample(target, one, one.start, 2500, rng).draws) for one in tunings])
    )
    draws = [*sets[:, :2].T, model.evaluate(sets).quantities[:, 0]]
    # A depletion that is 1 to within rounding has no quantiles to speak of, so each is given that much room.
    errors = [
        max(grid.below(name, value * (1 - 1e-6)) - share, share - grid.below(name, value * (1 + 1e-6)), 0)
        for name, column in zip(grid.names, draws, strict=True)
        for share, value in zip(SHARES, np.quantile(column, SHARES), strict=True)
    ]
    return {"grid": grid.minimum, "limit_error": limit_error, "limit_failed": failed, "quantile_error": max(errors)}


def try_stock(seed):
    with tempfile.TemporaryDirectory() as folder, single_threaded():
        model, truth, lowest = draw_stock(seed, Path(folder))
        found, again = (search(model, 12, partial(generator, own, "start")) for own in (1, 2))
        best, literal = found.best, fin_whale.run(model, found.best.x)
        row = {"seed": seed, "areas": len(model.sizes), "years": len(model.years), "lowest": lowest}
        row |= {"nll": best.value, "converged": best.converged, "literal": literal.nll.sum(), "again": again.best.value}
        row["evolved"] = evolve(model, truth, generator(seed, "evolution"))[0]
        return row | (against_quadrature(model, found, seed) if len(model.sizes) == 1 else {})


def main(stocks=300, processes=2):
    with ProcessPoolExecutor(processes) as pool:
        rows = []
        for row in pool.map(try_stock, range(stocks)):
            rows.append(row)
            print(row, file=sys.stderr, flush=True)
    table = pd.DataFrame(rows)
    independent = table.nll - table[["evolved", "grid"]].min(axis=1)
    harshest, alone = np.fmax(independent, table.nll - table.again), table[table.areas == 1]
    print(
        f"{stocks} stocks, {table.years.min()} to {table.years.max()} years, lowest depletion"
        f" {table.lowest.min():.2%} to {table.lowest.max():.0%}"
    )
    for title, excess in (("the independent search", independent), ("that or a second seed", harshest)):
        print(
            f"Against {title}: {(excess <= 0.01).sum()} within 0.01, {((excess > 0.1) & table.converged).sum()}"
            " called converged but off by over 0.1"
        )
    print(f"Better than the independent search by over 0.01: {(independent < -0.01).sum()}")
    print(
        f"Not called converged: {(~table.converged).sum()}; most that the literal model differs:"
        f" {(table.nll - table.literal).abs().max():.1g}"
    )
    print(
        f"One area, {len(alone)} stocks: limits within 2% of the interval in"
        f" {(alone.limit_error <= 0.02).sum()} (worst {alone.limit_error.max():.3f}, {alone.limit_failed.sum()}"
        " marked failed)"
    )
    print(
        f"Quantiles within 0.02 in probability in {(alone.quantile_error <= 0.02).sum()} (worst"
        f" {alone.quantile_error.max():.3f})"
    )
    return int((independent <= 0.01).mean() < 0.99 or ((independent > 0.1) & table.converged).any())


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
