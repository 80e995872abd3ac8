"""The Catch Limit Algorithm in closed loop."""

from collections.abc import Iterator

import numpy as np

from egi.methods.management.analyses import trial_design
from egi.methods.management.model.cla import Tuning, nominal_limits
from egi.methods.management.model.evidence import Evidence
from egi.methods.management.model.loop import run_loop
from experiments.speed.releases import NOW, printed_by
from experiments.speed.results import Result, ratio, seconds
from tests.support import plan


def catch_limits() -> Iterator[Result]:
    """Whole replicates for egi; for the peer only their limits, from the same catches and surveys."""
    from experiments import scalar_cla

    chosen, seen, rows = plan("scenario=rmp_t1_d1", "procedure=cla"), [], range(240)
    design = trial_design.set_up(chosen.study, chosen.settings, None).design
    cla = chosen.study.procedure
    K = design.truth.pristine[0]

    def watched_rule(evidence: Evidence) -> np.ndarray:
        seen.append(evidence)
        return cla.nominal(evidence)

    found = run_loop(design, cla, range(8), watched_rule).limits[:, :: design.block, 0].T.ravel()
    tuning = Tuning(cla.percentile, cla.slope, cla.survey_correlation)
    histories = [(one.catches, one.surveys.years - one.first_year, *one.surveys[1:]) for one in seen]
    exact = np.ravel([nominal_limits(*history, tuning, finely=True) for history in histories])
    calls = [
        (catches[row], survey_at, estimates[row], cvs[row], cla.percentile, K)
        for catches, survey_at, estimates, cvs in histories
        for row in range(len(catches))
    ]
    errors = [
        np.abs(limits - exact).max() / K for limits in (found, np.array([scalar_cla.limit(*call) for call in calls]))
    ]
    times = [
        (
            seconds(lambda: run_loop(design, cla, rows)) / len(rows),
            seconds(lambda: [scalar_cla.limit(*call) for call in calls]) / 8,
        )
        for _ in range(3)
    ]
    ours, theirs = np.median(times, axis=0)
    accuracy = f"worst of {len(calls)} limits against a fine grid: {errors[0]:.1e} K and {errors[1]:.1e} K"
    yield ratio(
        "A CLA replicate of 100 years",
        f"{1e3 * ours:.2f} ms",
        f"scalar {1e3 * theirs:.0f} ms",
        theirs / ours,
        100,
        accuracy,
    )


_REPLICATES = """
import json, sys, tempfile
import egi
with tempfile.TemporaryDirectory() as out:
    for run, replicates in (("warming", 16), ("timed", 1000)):
        keys = sys.argv[1], "procedure=cla", f"analysis.replicates={replicates}", "cluster=serial"
        egi.run(*keys, out=f"{out}/{run}")
    print(json.load(open(f"{out}/timed/execution.json"))[-1]["driver_cpu_seconds"] / replicates)
"""


def beside_last_release() -> Iterator[Result]:
    for scenario in ("rmp_t1_d1", "rmp_t1_r1"):
        turns = [[printed_by(one, _REPLICATES, f"scenario={scenario}") for one in (NOW, "0.2.0")] for _ in range(2)]
        ours, theirs = np.min(turns, axis=0)
        times = f"{1e3 * ours:.2f} ms", f"0.2.0: {1e3 * theirs:.2f} ms"
        yield ratio(f"A CLA replicate of `{scenario}`", *times, theirs / ours, 2, "")
