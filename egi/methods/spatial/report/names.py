"""How the multi-area model's labels read on a page."""

from typing import Any

import numpy as np
import xarray as xr

from egi.report.run import Run

COMPONENTS = {"one_plus": "Ages 1+", "recruited": "Recruited", "mature_female": "Mature females"}
_SYMBOLS = {
    "natural_mortality": "M",
    "mark_loss": "τ (mark loss)",
    "mark_detection": "ξ (mark detection)",
    "depletion": "Current depletion",
    "growth_rate": "Greatest growth rate",
    "initial_depletion": "Initial depletion",
    "added_cv": "Added CV",
    "density_exponent": "Density exponent",
    "catch_position": "Catch position",
    "lowest_abundance": "Lowest abundance",
}


def area(run: Run, label: Any) -> str:
    titles = run.stock.get("area_titles", {})
    return "All areas" if label == "total" else " + ".join(titles.get(name, name) for name in str(label).split("+"))


def hunted(run: Run) -> str:
    """The component that is caught, and that K counts."""
    return "one_plus" if run.stock["biology"].get("dynamics") == "logistic" else "recruited"


def whales(run: Run) -> str:
    return "whales" if hunted(run) == "one_plus" else "recruited whales"


def shown_areas(dataset: xr.Dataset) -> list[str]:
    """Each area and then the total; or the one area alone."""
    return dataset.area.values.tolist()[: None if dataset.sizes["area"] > 2 else 1]


def standing_out(values: np.ndarray, margin: float) -> int | None:
    """The place of the largest value, unless another comes within `margin` of it."""
    order = np.argsort(values)
    return int(order[-1]) if len(values) == 1 or values[order[-1]] - values[order[-2]] > margin else None


def is_size(name: Any) -> bool:
    return str(name).startswith(("K_", "abundance_"))


def are_abundances(names: Any) -> bool:
    """Whether, among these parameters, a year's abundance takes the place of K."""
    return any(str(name).startswith("abundance_") for name in names)


def parameter(run: Run, name: Any) -> str:
    family, _, rest = str(name).partition("_")
    if is_size(name):
        return f"{'K' if family == 'K' else 'Abundance'} {area(run, rest)}"
    for prefix in ("catch_multiplier", "mortality_event"):
        if str(name).startswith(prefix):
            return f"{prefix.replace('_', ' ').capitalize()} {str(name)[len(prefix) + 1 :]}".strip()
    return f"λ{rest.replace('_', ' ')}" if family == "eastward" else _SYMBOLS.get(str(name), str(name))


def unit(name: Any) -> str:
    is_rate = name in ("r", "growth_rate", "natural_mortality", "mark_loss") or str(name).startswith("eastward")
    return (
        "Whales"
        if is_size(name)
        else "Per year"
        if is_rate
        else "Share"
        if name in ("mark_detection", "depletion")
        else ""
    )


def listed(run: Run, names: Any) -> str:
    return ", ".join(parameter(run, name) for name in names)
