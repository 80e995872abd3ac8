"""A robustness trial."""

import numpy as np

from egi.inference.confidence import fewest_for
from egi.methods.sexratio.report.outcomes import outcome_table, outcome_warnings
from egi.methods.sexratio.report.rejection import VERDICT_RULE, has_verdict, off_nominal, rate, tabulated_levels
from egi.methods.sexratio.report.strata import Stratum, strata
from egi.methods.sexratio.report.words import counted, level_name
from egi.notices import Notice, minor, serious, unusable
from egi.report.parts import Picture, Section, Table, chance
from egi.report.run import Run
from egi.report.style import BLUE, GREY, histogram, legend, panels

PERCENTILE_BINS = np.linspace(0, 1, 21)
_SEARCH_TOLERANCE = 0.005  # in the deviance


def _design(run: Run) -> str:
    settings = run.config["trial"]
    return (
        "This trial asks whether the lower limits are as safe as they claim. It drew"
        f" {counted(settings['outer'], 'synthetic data set')} from the {settings['true_model']} model, with"
        f" {settings['K']:,.0f} whales before whaling (the true K), and assessed each with the {run.attrs['model']}"
        " model."
    )


def _status(results: Stratum) -> list[str]:
    sentences = []
    for level in results.data.level.values[::-1]:
        at = results.data.sel(level=level)
        if at.rejection_rate.notnull():
            sentences.append(
                f"At {level_name(level)} confidence{results.suffix}, the true K was wrongly ruled out in"
                f" {chance(at.rejection_rate, at.rejection_rate_error)} of them. The method claims"
                f" {level_name(1 - level)}."
            )
    off = off_nominal(results.data)
    if has_verdict(results.data) and not (off.too_often or off.too_seldom):
        sentences.append(f"With this many data sets, chance can explain any difference from the claim{results.suffix}.")
    return sentences


def _levels_in_words(levels: list[float]) -> str:
    return " and ".join(map(level_name, levels))


def _rate_warnings(results: Stratum) -> list[Notice]:
    off = off_nominal(results.data)
    warnings = []
    if off.too_often:
        message = (
            f"At {_levels_in_words(off.too_often)} confidence{results.suffix}, the true K is ruled out too often."
            " If the real stock is like this trial's, the lower limits overstate the number of whales more often than"
            " they claim. Use a higher level of confidence, or a model that passes this trial."
        )
        warnings.append(serious("rejects_too_often", message, stratum=results.name, levels=off.too_often))
    if off.too_seldom:
        message = (
            f"At {_levels_in_words(off.too_seldom)} confidence{results.suffix}, the true K is ruled out less often than"
            " claimed. For a stock like this trial's the lower limits err on the side of caution, and can be used."
        )
        warnings.append(minor("rejects_too_seldom", message, stratum=results.name, levels=off.too_seldom))
    return warnings


def _design_warnings(run: Run) -> list[Notice]:
    settings = run.config["trial"]
    warnings = []
    if settings["K"] >= run.stock["largest_K"]:
        message = (
            "trial.K is stock.largest_K, and no larger stock can fit better, so this trial can reject nothing. It says"
            " nothing of how safe the limits are. Lower trial.K."
        )
        warnings.append(unusable("trial_at_largest_K", message, K=settings["K"]))
    inner = settings["inner"]
    for level in run["trial"].level.values[::-1]:
        needed = fewest_for(level)
        if inner < needed:
            message = (
                f"The {level_name(level)} limit was not tested, because trial.inner={inner} is too small to reject"
                f" anything at a nominal {level_name(1 - level)}. Raise it to {needed} or more."
            )
            warnings.append(serious("too_few_replicates", message, level=level, replicates=inner, needed=needed))
    return warnings


def _missed_optima(results: Stratum) -> int:
    """The outer data sets on which the fast search and the careful one disagree."""
    return int((abs(results.data.search_error) > _SEARCH_TOLERANCE).sum())


def _search_warnings(results: Stratum) -> list[Notice]:
    missed = _missed_optima(results)
    total = results.data.sizes["outer"]
    if missed <= 0.01 * total + 1:
        return []
    message = (
        f"The fast search missed the best fit to {missed:,} of {total:,} synthetic data sets{results.suffix}. The"
        " further simulations use that search too, so the rates may be off. Compare with a simpler model=."
    )
    return [serious("search_missed", message, stratum=results.name, count=missed, total=total)]


def _stops_early(run: Run) -> bool:
    return bool(run.config["trial"].get("stop_early"))


def _simulations_in_words(run: Run) -> str:
    simulations = counted(run.config["trial"]["inner"], "further simulation")
    if not _stops_early(run):
        return f"Each data set was judged against {simulations} of its own."
    return (
        f"Each data set was judged against up to {simulations} of its own. They were stopped once no more could change"
        f" its outcome (trial.stop_early), after {float(run['trial'].inner_used.mean()):,.0f} on average. The rates are"
        " those of the full run, but most percentiles above 0 and most critical values are unknown."
    )


def _text(run: Run, populations: list[Stratum]) -> str:
    sentences = [_simulations_in_words(run), VERDICT_RULE]
    for results in populations:
        sentences.append(
            f"The fast search that those simulations use was checked against a careful one{results.suffix}: their"
            f" deviances differed by more than {_SEARCH_TOLERANCE} in {counted(_missed_optima(results), 'data set')}."
        )
    return " ".join(sentences)


def _percentiles_picture(populations: list[Stratum]) -> Picture:
    titles = []
    for results in populations:
        titles += [f"Percentiles{results.suffix}", f"Cumulative distribution{results.suffix}"]
    figure, axes = panels(titles, "Evidence against the true K (percentile)", "Data sets", columns=2, height=2.8)
    for left, right, results in zip(axes[::2], axes[1::2], populations, strict=True):
        percentiles = np.sort(results.data.percentile.dropna("outer").values)
        count = len(percentiles)
        per_bin = count / (len(PERCENTILE_BINS) - 1)
        histogram(left, percentiles, PERCENTILE_BINS)
        left.plot([0.5, 1], [per_bin, per_bin], color=GREY, linestyle="--", label="an exact test")

        share_at_or_below = np.arange(1, count + 1) / max(count, 1)
        right.plot([0, 1], [0, 1], color=GREY, linestyle="--")
        right.step(percentiles, share_at_or_below, where="post", color=BLUE, label="this trial")
        right.set_ylabel("Share at or below")
    legend(figure)
    caption = (
        "How strongly each synthetic data set speaks against the true K. If the limits are as safe as they claim, the"
        " right half of each panel follows the dashed line. About half of the data sets are at 0, which does no harm."
    )
    return Picture("percentiles", caption, figure)


def _stopping_picture(populations: list[Stratum]) -> Picture:
    """In place of the percentiles. Those that are known after stopping early are no fair sample of them."""
    titles = [f"Simulations used{results.suffix}" for results in populations]
    x_label = "Evidence against the true K (deviance)"
    figure, axes = panels(titles, x_label, "Further simulations", columns=len(populations), height=2.8)
    for panel, results in zip(axes, populations, strict=True):
        panel.plot(results.data.deviance, results.data.inner_used, ".", color=BLUE, label="a synthetic data set")
        panel.axhline(results.data.sizes["inner"], color=GREY, linestyle="--", label="the full run")
        panel.set_ylim(bottom=0)
    legend(figure)
    caption = (
        "How many further simulations it took to decide whether each synthetic data set rules out the true K. To see"
        " the percentiles of the data sets, run without trial.stop_early."
    )
    return Picture("simulations_used", caption, figure)


def _rates_table(populations: list[Stratum]) -> Table:
    rows = []
    for results in populations:
        for level in tabulated_levels(results.data):
            rows.append([level_name(1 - level) + results.suffix, rate(results.data, level)])
    caption = "How often the true K was ruled out (rejected) in synthetic data sets, beside the rate claimed (nominal)."
    return Table("rejection_rates", caption, ["Nominal", "Rejected (%)"], rows)


def trial(run: Run) -> Section:
    populations = strata(run["trial"])
    section = Section("Robustness trial", _text(run, populations), [_design(run)], _design_warnings(run))
    for results in populations:
        section.status += _status(results)
        section.warnings += _rate_warnings(results) + _search_warnings(results) + outcome_warnings(results)
    section.headline = [_stopping_picture(populations) if _stops_early(run) else _percentiles_picture(populations)]
    section.parts = [_rates_table(populations), outcome_table(populations)]
    return section
