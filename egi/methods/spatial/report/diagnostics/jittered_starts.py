"""Whether searches from scattered starts all end at the estimate."""

import numpy as np
import xarray as xr

from egi.methods.spatial.report import names
from egi.notices import serious
from egi.report.parts import Picture, Section, Table
from egi.report.run import Run
from egi.report.style import BLUE, VERMILION, legend, panels

_SAME_FIT = 1e-3  # in -ln L


def _picture(searches: xr.Dataset, excess: np.ndarray) -> Picture:
    size = "abundance" if names.are_abundances(searches.parameter.values) else "K"
    is_size = [names.is_size(name) for name in searches.parameter.values]
    size_at_start = searches.start_values.values[:, is_size].sum(axis=1)
    size_at_end = searches.end_values.values[:, is_size].sum(axis=1)
    converged = searches.end_converged.values > 0

    titles = ["Where each search ended", f"Total {size}, start to end"]
    figure, (left, right) = panels(titles, "Start", "-ln L above the estimate's", columns=2)
    outcomes = (converged, "o", BLUE, "converged"), (~converged, "x", VERMILION, "not converged")
    for chosen, marker, colour, label in outcomes:
        if chosen.any():
            starts = searches.start.values[chosen]
            left.plot(starts, np.round(excess[chosen], 4), marker, color=colour, markersize=3, label=label)
            right.plot(size_at_start[chosen], size_at_end[chosen], marker, color=colour, markersize=3)
    right.set(xlabel=f"Total {size} at the start (whales)", ylabel=f"Total {size} at the end")
    right.set_ylim(0, 1.3 * right.get_ylim()[1])
    legend(figure)
    return Picture("jitter", "Fits from scattered starting values.", figure)


def jitter(run: Run) -> Section:
    searches = run["jitter"]
    excess = searches.end_nll.values - float(run["fit"].nll.sum())
    better = int((excess < -_SAME_FIT).sum())
    rows = [
        ["Reached the estimate", int((np.abs(excess) <= _SAME_FIT).sum())],
        ["Ended worse", int((excess > _SAME_FIT).sum())],
        ["Ended better", better],
        ["Did not converge", int((searches.end_converged.values <= 0).sum())],
    ]
    table = Table("jitter", "Where the searches from scattered starts ended.", ["Outcome", "Starts"], rows)
    section = Section("Jittered starts", parts=[table, _picture(searches, excess)])
    if better:
        gain = float(-np.nanmin(excess))
        message = (
            f"{better} of {len(excess)} jittered starts found a better fit than the estimate, by up to {gain:.3f} in"
            " -ln L. So the estimate is not the best one. Raise analysis.starts."
        )
        section.warnings.append(serious("better_fit", message, starts=better, gain=gain))
    return section
