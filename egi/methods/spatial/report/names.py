"""How the labels of a spatial stock's results read on a page."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from egi.report.run import Run
from egi.tables.table import name_key

COMPONENTS = {"one_plus": "Ages 1+", "recruited": "Recruited", "mature_female": "Mature females"}
_PARAMETERS = {
    "r": "r (rise in calving)",
    "natural_mortality": "M (natural mortality)",
    "mark_loss": "τ (mark loss)",
    "mark_detection": "ξ (mark detection)",
    "depletion": "Current depletion",
    "added_cv": "Added CV",
    "process_sd": "Process error, sd",
    "process_variance": "Process error, variance",
    "growth_rate": "Greatest growth rate",
    "msyl": "MSYL",
}
_OF_A_SERIES = {"added_cv": "Added CV", "q": "Catchability q", "sigma": "σ"}
_RATES = ("r", "growth_rate", "natural_mortality", "mark_loss")
_SHARES = ("mark_detection", "depletion")


def has_paper(run: Run) -> bool:
    """Whether the stock comes with the results that a paper printed for it."""
    return bool(run.stock.get("published_results"))


def caption(run: Run, text: str, in_paper: str) -> str:
    """The caption, which points to its like in the paper (`in_paper`, such as "Table 11") if the stock has a paper."""
    if has_paper(run):
        return f"{text} Compare the paper's {in_paper}."
    return text


def labels(run: Run) -> dict[str, str]:
    """What every output names: the stock, and its case and variant unless they are the only ones that it knows."""
    found = {"stock": run.attrs["stock"]}
    for key, usual in (("case", "base"), ("variant", "appendix")):
        if has_paper(run) or run.attrs[key] != usual:
            found[key] = run.attrs[key]
    return found


def current_year(run: Run) -> int:
    """The year whose abundance and depletion are reported."""
    return run.stock.get("current_year") or run.stock["last_year"]


def has_areas(run: Run) -> bool:
    """Whether the stock has more than one."""
    return len(run.stock["areas"]) > 1


def _is_all_areas(run: Run, label: Any) -> bool:
    parts = str(label).split("+")
    return label == "total" or (len(parts) > 1 and set(parts) == set(run.stock["areas"]))


def area(run: Run, label: Any) -> str:
    """The title of an area, of several joined by +, or of the `total`."""
    if _is_all_areas(run, label):
        return "All areas"
    titles = run.stock.get("area_titles", {})
    return " + ".join(titles.get(name, name) for name in str(label).split("+"))


def area_within(run: Run, label: Any) -> str:
    """As `area`, to follow other words."""
    return "all areas" if _is_all_areas(run, label) else area(run, label)


def has_ages(run: Run) -> bool:
    """Whether the model tells recruits and mature females from the rest, as a logistic one does not."""
    return run.stock["biology"].get("dynamics") != "logistic"


def hunted(run: Run) -> str:
    """The component that is caught, and that K counts."""
    return "recruited" if has_ages(run) else "one_plus"


def whales(run: Run) -> str:
    """That component, for a sentence."""
    return "recruited whales" if has_ages(run) else "whales"


def shown_areas(dataset: xr.Dataset) -> list[str]:
    """Each area and then the total; or the one area alone."""
    *areas, total = dataset.area.values.tolist()
    return [*areas, total] if len(areas) > 1 else areas


def standing_out(values: np.ndarray, margin: float) -> int | None:
    """The place of the largest value, unless another comes within `margin` of it.

    >>> standing_out(np.array([1.0, 5.0, 4.0]), 0.5), standing_out(np.array([1.0, 5.0, 4.0]), 2)
    (1, None)
    """
    *others, largest = np.argsort(values)
    if others and not values[largest] - values[others[-1]] > margin:
        return None
    return int(largest)


def is_size(name: Any) -> bool:
    """Whether the parameter is an area's K, or the abundance that takes its place."""
    return str(name).startswith(("K_", "abundance_"))


def are_abundances(names: Any) -> bool:
    """Whether, among these parameters, a year's abundance takes the place of K."""
    return any(str(name).startswith("abundance_") for name in names)


def _abundance_year(run: Run, name: str) -> int | None:
    """As the stock file gives it: for this area's abundance, or else for every area's."""
    years = {name_key(key): entry.get("year") for key, entry in run.stock["parameters"].items()}
    return years.get(name_key(name)) or years.get("abundance")


def parameter(run: Run, name: Any) -> str:
    """The title of a parameter, or of a quantity that is derived from them."""
    name = str(name)
    family, _, rest = name.partition("_")
    if name == "K_total" and has_areas(run):
        return "K, all areas"
    if family == "K":
        return f"K {area(run, rest)}" if has_areas(run) else "K"
    if family == "abundance":
        title = f"Abundance in {_abundance_year(run, name)}"
        if has_ages(run):
            title += ", ages 1+"
        return f"{title}, {area(run, rest)}" if has_areas(run) else title
    if family == "eastward":
        return f"λ{rest.replace('_', ' ')} (eastward movement)"
    for prefix in ("catch_multiplier", "mortality_event"):  # what follows is the user's own name of a series, or years
        if name.startswith(f"{prefix}_"):
            return f"{_in_words(prefix)} {name.removeprefix(f'{prefix}_')}"
    for prefix, title in _OF_A_SERIES.items():
        if name.startswith(f"{prefix}_"):
            return f"{title}, {name.removeprefix(f'{prefix}_')}"
    return _PARAMETERS.get(name) or _in_words(name)


def _in_words(name: str) -> str:
    return name.replace("_", " ").capitalize()


def unit(name: Any) -> str:
    """Of a parameter, as the label of an axis."""
    if is_size(name):
        return "Whales"
    if name in _RATES or str(name).startswith("eastward"):
        return "Per year"
    if name in _SHARES:
        return "Share"
    return ""


def scenario(run: Run, catch: float) -> str:
    """The title of one of a projection's scenarios, from its label on the `catch` dimension."""
    shape = run["projection"].attrs["shape"]
    if shape == "schedule":
        return f"the schedule (mean {catch:.0f} a year)"
    if shape == "need_envelope":
        return f"need envelope from {catch:g}"
    return f"{catch:g} a year"


def failures(count: int) -> str:
    """Of the fits to synthetic data sets.

    >>> failures(0), failures(2)
    ('Every fit converged.', 'In 2 of them a fit did not converge; all are counted.')
    """
    if count == 0:
        return "Every fit converged."
    return f"In {count:,} of them a fit did not converge; all are counted."


def joined(words: Iterable[str], last: str = "and") -> str:
    """As a list in a sentence.

    >>> joined(["a"]), joined(["a", "b", "c"], "or")
    ('a', 'a, b or c')
    """
    items = list(words)
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} {last} {items[-1]}"


def listed(run: Run, names: Any) -> str:
    """The titles of these parameters, as a list in a sentence."""
    return joined(parameter(run, name) for name in names)
