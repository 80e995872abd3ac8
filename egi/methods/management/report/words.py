"""How rules, components, areas and lists read on the pages about catch limits."""

from collections.abc import Iterable
from typing import Any

from egi.methods.management.report.stock import STOCK_PAGE
from egi.report.run import Run

NOT_ADVICE = "This is a calculation, not the IWC's advice. The rules follow the IWC's programs, not its official texts."

COMPONENT_TITLES = {**STOCK_PAGE.component_titles, "mature": "Mature"}
_COMPONENTS_IN_A_SENTENCE = {"one_plus": "whales aged 1+", "recruited": "recruited whales", "mature": "mature whales"}
_RULES = {
    "cla": "the Catch Limit Algorithm",
    "interim_sla": "the interim strike limit algorithm",
    "weighted_interim_sla": "the weighted interim strike limit algorithm",
    "pbr": "potential biological removal",
    "constant": "a constant catch",
    "need": "a catch equal to the need",
}
# The IWC's tunings, by percentile and slope. Each is named after the median final depletion that it was tuned to.
_CLA_TUNINGS = {(0.402, 3): "0.72", (0.4629, 3): "0.66", (0.5222, 3): "0.60"}
_NORWEGIAN_TUNING = (0.5, 4.7157)


def listed(items: Iterable[Any]) -> str:
    """As in a sentence.

    >>> listed([1987]), listed([1987, 1989, 1995])
    ('1987', '1987, 1989 and 1995')
    """
    *earlier, last = map(str, items)
    return f"{', '.join(earlier)} and {last}" if earlier else last


def counted(count: int, noun: str) -> str:
    """With the noun in the right number.

    >>> counted(1, "year"), counted(2000, "whale")
    ('1 year', '2,000 whales')
    """
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def whales(component: str) -> str:
    """A part of the population, within a sentence."""
    return _COMPONENTS_IN_A_SENTENCE.get(component) or COMPONENT_TITLES[component].lower()


def areas(run: Run, labels: Iterable[str]) -> str:
    return listed(STOCK_PAGE.area_title(run, label) for label in labels)


def _tuning(procedure: dict[str, Any]) -> str:
    percentile = procedure["percentile"]
    slope = procedure["slope"]
    if (percentile, slope) in _CLA_TUNINGS:
        return f"tuned to a final depletion of {_CLA_TUNINGS[percentile, slope]}"
    if (percentile, slope) == _NORWEGIAN_TUNING:
        return "Norway's tuning"
    return f"percentile {percentile:g}, slope {slope:g}"


def uptake(settings: dict[str, Any]) -> list[str]:
    """A sentence on each of `share_taken` and `carry_over` that the settings have."""
    sentences = []
    if share := settings.get("share_taken"):
        varying = f" on average, with a standard deviation of {100 * share['sd']:g} points" if share["sd"] else ""
        sentences.append(f"The hunt takes {100 * share['mean']:g}% of the strikes that are open to it{varying}.")
    if terms := settings.get("carry_over"):
        caps = [] if terms["most"] is None else [f"{terms['most']:g} strikes"]
        if terms["most_share"] is not None:
            caps.append(f"{100 * terms['most_share']:g}% of its limit")
        life = counted(terms["years"], "year")
        sentences.append(f"Unused strikes last {life}, and a year may draw on no more than {' or '.join(caps)}.")
    return sentences


def rule(run: Run) -> str:
    """The run's rule, within a sentence."""
    procedure = run.config["procedure"]
    if procedure["rule"] == "cla" and "tuning" not in run:  # a run that tunes it has other values than its settings
        return f"{_RULES['cla']} ({_tuning(procedure)})"
    return _RULES.get(procedure["rule"]) or f"the rule {run.attrs['procedure']}"
