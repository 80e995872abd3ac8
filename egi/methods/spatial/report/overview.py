"""The picture that opens the page: the stock's past, and its futures if they were projected."""

from matplotlib.axes import Axes

from egi.methods.spatial.report import names
from egi.methods.spatial.report.bands import TEXTS_LEVEL, draw_band, draw_projection, meaning_of_projection
from egi.methods.spatial.report.quantities import whole_stock
from egi.report.parts import Picture, Section
from egi.report.run import Run
from egi.report.style import legend, line, panels

_PAST_YEARS_CLOSE_UP = 15


def _draw(run: Run, axes: list[Axes]) -> str:
    """Draws the fullest account that the run has, and returns what its lines mean."""
    if "projection" in run:
        whole, close_up = axes
        draw_projection(run, whole, "total", since=None, level=TEXTS_LEVEL)
        recent = run["projection"].attrs["first_year"] - _PAST_YEARS_CLOSE_UP
        draw_projection(run, close_up, "total", since=recent, level=TEXTS_LEVEL)
        return meaning_of_projection(run, TEXTS_LEVEL)
    (panel,) = axes
    if "history" in run:
        draw_band(panel, whole_stock(run, "history").abundance, TEXTS_LEVEL, **line(0))
        return f"The line is the posterior median, and the band is the {TEXTS_LEVEL}% interval."
    fit = whole_stock(run, "fit")
    panel.plot(fit.year, fit.abundance, **line(0))
    return "The line is the maximum-likelihood fit."


def overview(run: Run) -> Section:
    if not any(group in run for group in ("projection", "history", "fit")):
        return Section("")
    whales = names.whales(run).capitalize()
    titles = ["History and projection", "The projection, close up"] if "projection" in run else ["History"]
    figure, axes = panels(titles, "Year", whales, 2, 1.7)
    meaning = _draw(run, axes)
    axes[0].set_ylim(0, 1.05 * max(axes[0].get_ylim()))
    legend(figure)
    subject = f"{whales} in all areas together" if names.has_areas(run) else f"{whales} through the years"
    if names.has_ages(run):
        subject += "; the recruited are those old enough to be caught"
    return Section("", headline=[Picture("overview", f"{subject}. {meaning}", figure)])
