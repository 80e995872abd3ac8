"""The right whale's posterior with process error, beside NumPyro's NUTS. It needs the published tables."""

import json
import shutil
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from experiments.process_error import right_whale
from experiments.speed.releases import NOW, python
from experiments.speed.results import Result, ratio, seconds
from tests.support import OUTSIDE, ROOT, results


def _numpyro_model(tables: right_whale.Tables) -> None:
    """The errors are not centred. K is solved for outside the gradient, and one last step gives its derivatives."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions as dist

    growth = numpyro.sample("growth", dist.Uniform(0, 0.11))
    levels = np.linspace(0.5, 0.8, 2000)
    exponent = jnp.interp(numpyro.sample("msyl", dist.Uniform(0.5, 0.8)), levels, right_whale.exponents_for(levels))
    abundance = numpyro.sample("abundance", dist.Uniform(100, 10_000))
    variance = numpyro.sample("variance", dist.Uniform(right_whale.LEAST_VARIANCE, 10 * right_whale.LEAST_VARIANCE))
    position = numpyro.sample("position", dist.Uniform(0, 1))
    multipliers = jnp.append(1.0, numpyro.sample("multipliers", dist.Normal(jnp.array([1.6, 1.09]), 0.04)))
    normals = numpyro.sample("normals", dist.Normal(jnp.zeros(len(right_whale.YEARS)), 1))
    catches = multipliers @ (tables.low + position * (tables.high - tables.low))
    given = growth, exponent, catches, jnp.exp(jnp.sqrt(variance) * normals), abundance

    def path(K, growth, exponent, catches, factors, abundance):
        def year(whales, inputs):
            after = whales * (1 + growth * (1 - (jnp.maximum(whales, 1e-9) / K) ** exponent)) - inputs[0]
            return after * inputs[1], whales

        return jax.lax.scan(year, K, (catches, factors))[1]

    def gap(K, given):
        return path(K, *given)[right_whale.PINNED] - given[-1]

    fixed = jax.lax.stop_gradient(given)

    def newton(state):
        K, low, high, _, _ = state
        miss, slope = jax.jvp(partial(gap, given=fixed), (K,), (1.0,))
        low = jnp.where(miss < 0, K, low)
        high = jnp.where(miss < 0, high, K)
        proposed = K - miss / slope
        return jnp.where((low <= proposed) & (proposed <= high), proposed, (low + high) / 2), low, high, miss, slope

    def is_unsolved(state):
        return (jnp.abs(state[3]) > 1e-3) & (state[2] - state[1] > 1e-9)

    K, _, _, _, slope = jax.lax.while_loop(is_unsolved, newton, (60_000.0, 1e3, 1e6, 1e9, 1.0))
    K = numpyro.deterministic("K", K - gap(K, given) / slope)
    whales = path(K, *given)
    log_whales = jnp.log(jnp.maximum(whales, 1))
    residuals = tables.log_index - log_whales[tables.index_years]
    nll = 0.5 * residuals @ tables.index_precision @ residuals
    nll += 0.5 * (tables.log_survey - log_whales[tables.survey_year]) ** 2 / tables.survey_variance
    numpyro.factor("data", jnp.where(whales.min() >= right_whale.FLOOR, -nll, -jnp.inf))


def _nuts() -> tuple[float, float]:
    """Effective draws a second of the processor, after compiling and warm-up; and the median of K."""
    import jax
    import numpyro
    from arviz_stats.base import array_stats
    from numpyro.infer import MCMC, NUTS, init_to_value

    numpyro.enable_x64()
    start = {"growth": 0.013, "msyl": 0.65, "abundance": 4700.0, "normals": np.zeros(len(right_whale.YEARS))}
    start |= {"variance": 3e-4, "position": 0.5, "multipliers": np.array([1.6, 1.09])}
    kernel = NUTS(partial(_numpyro_model, right_whale.read_tables()), init_strategy=init_to_value(values=start))
    chain = MCMC(kernel, num_warmup=150, num_samples=150, progress_bar=False)
    for turn in range(2):  # the second goes on from the first, with everything compiled
        started = time.process_time()
        chain.run(jax.random.PRNGKey(turn))
        draws = {name: np.asarray(values) for name, values in chain.get_samples().items()}
        elapsed = time.process_time() - started
        chain.post_warmup_state = chain.last_state
    columns = np.column_stack([values for name, values in draws.items() if name != "normals"])
    return array_stats.ess(columns[None], chain_axis=0, draw_axis=1).min() / elapsed, float(np.median(draws["K"]))


def posterior() -> Iterator[Result]:
    if not (OUTSIDE / "right_whale").is_dir():
        return
    with tempfile.TemporaryDirectory() as name:
        conf = Path(shutil.copytree(ROOT / "experiments/published", Path(name, "conf")))
        shutil.copytree(OUTSIDE / "right_whale", conf / "stock/right_whale", dirs_exist_ok=True)
        line = "run.py", "--config-dir", conf, "stock=right_whale", "analysis=mcmc"
        python(NOW, *line, "cluster=serial", f"out={name}/serial")
        wall = seconds(partial(python, NOW, *line, "cluster.workers=2", f"out={name}/two"))
        tree = results(Path(name, "serial")).load()
        jobs = json.loads(Path(name, "serial/execution.json").read_text())
    converged = bool(tree["posterior_summary/converged"])
    work = "The right whale's posterior with process error, on two cores"
    yield Result(work, "", "", f"{wall:.0f} s", "60 s", wall <= 60 and converged, "converged" if converged else "NOT")

    (sampling,) = (job["driver_cpu_seconds"] for job in jobs if job["job"] == "work/ensembles")
    ours = float(tree["posterior_summary/ess_bulk"].min()) / sampling
    theirs, their_K = _nuts()
    note = f"after warm-up; median K {float(tree['posterior/K'].median()):,.0f} and {their_K:,.0f}"
    yield ratio("Its effective draws a second", f"{ours:,.0f}", f"NumPyro {theirs:,.0f}", ours / theirs, 5, note)
