"""How well the model predicts: hindcasts, and posterior predictive checks."""

from egi.methods.spatial.report.fit_to_data import of_series, series_titles, source_in_words
from egi.notices import serious
from egi.report.parts import Picture, Section, Table, number
from egi.report.run import Run
from egi.report.style import BLUE, GREY, legend, panels

_HINDCASTS = (
    "Each of a series' latest points is predicted by a fit to the years before it. The mean absolute scaled error"
    " (MASE) is the error of those predictions, in logarithms, over that of simply repeating the previous point. Below"
    " 1, the model does better. It means little with few points, or when the earlier years have no survey."
)
_PREDICTIVE_CHECKS = (
    "Synthetic data are simulated from each posterior draw. p is how often they lie further from the draw's"
    " expectations than the real data do, so a small p means that the model misses the real data."
)


def hindcast(run: Run) -> Section:
    titles = series_titles(run, run["hindcast"])
    figure, axes = panels(list(titles.values()), "Year", "Observation", height=1.3)
    rows = []
    for panel, (series, title) in zip(axes, titles.items(), strict=True):
        points = of_series(run["hindcast"], series)
        years = points.point_year.values
        panel.plot(years, points.observed, "o", color=GREY, markersize=4, label="observed")
        panel.plot(years, points.predicted, "D-", color=BLUE, markersize=4, label="predicted from earlier years")
        panel.set_xlim(years.min() - 1, years.max() + 1)
        panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
        rows.append([title, len(years), number(points.mase, 2), int((~points.converged).sum())])
    legend(figure)
    table = Table("hindcast", "The skill of the predictions.", ["Series", "Points", "MASE", "Fits not converged"], rows)
    picture = Picture("hindcast", "The latest points, and what was predicted of them.", figure)
    return Section("Hindcasts", _HINDCASTS, parts=[table, picture])


def predictive(run: Run) -> Section:
    section = Section("Posterior predictive checks")
    checks = run["predictive"].dropna("source", subset=["p_value"])
    sources = checks.source.values.tolist()
    if not sources:
        return section

    figure, axes = panels(sources, "Observed discrepancy", "Simulated discrepancy", columns=4, height=1.6)
    rows = []
    for panel, source in zip(axes, sources, strict=True):
        check = checks.sel(source=source)
        middle = float(check.observed.median())
        panel.plot(check.observed, check.replicated, ".", color=BLUE, markersize=2, alpha=0.5)
        panel.axline((middle, middle), slope=1, color=GREY, linestyle="--")
        p_value = number(check.p_value, 3, check.p_value_error)
        rows.append([source, p_value])
        if check.p_value < 0.025:
            message = (
                f"The posterior predicts the {source_in_words(source)} badly (predictive p = {p_value}). They are"
                " noisier than the model allows, so its intervals may be too narrow. Look at their residuals."
            )
            section.warnings.append(serious("predictive_misfit", message, source=source, p=check.p_value))
    section.text = _PREDICTIVE_CHECKS
    section.parts = [
        Table("predictive", "Posterior predictive p-values.", ["Source", "p"], rows),
        Picture("predictive", "p is the share of draws above the line.", figure),
    ]
    return section
