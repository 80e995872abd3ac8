"""What a report is made of, apart from how it is written out."""

import json
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.figure import Figure


class Number(NamedTuple):
    """Shown as `text`; exported at full precision, with its Monte Carlo error if it has one."""

    text: str
    value: float
    error: float | None = None
    note: str = ""  # what a mark in the text means, for an export that has no marks

    def __str__(self) -> str:
        return self.text


def number(value: Any, decimals: int | None = None, error: Any = None, mark: str = "", note: str = "") -> Number:
    """Without `decimals`: whole numbers from 100 up, else four places."""
    value = float(value)
    if decimals is None:
        decimals = 0 if abs(value) >= 100 else 4
    text = "-" if math.isnan(value) else f"{value:,.{decimals}f}"
    if error is not None and math.isfinite(value) and math.isfinite(error):
        # An error that would round to nothing is shown as the smallest step, unless it really is nothing.
        text += f" ± {max(float(error), 10.0**-decimals if error > 0 else 0):,.{decimals}f}"
    return Number(text + mark, value, None if error is None else float(error), note if mark else "")


def percent(share: Any, error: Any = None) -> str:
    return f"{number(100 * share, 1, None if error is None else 100 * error)}%"


def yes_no(fact: Any) -> str:
    return "yes" if fact else "no"


@dataclass
class Table:
    name: str
    caption: str
    headings: list[str]
    rows: list[list[Any]]
    in_terminal: bool = False


class Picture(NamedTuple):
    name: str
    caption: str
    figure: Figure


@dataclass
class Section:
    title: str
    text: str = ""
    status: list[str] = field(default_factory=list)  # these two are shown at the top of the report
    warnings: list[str] = field(default_factory=list)
    parts: list[Table | Picture] = field(default_factory=list)


class Run:
    """An open store."""

    def __init__(self, tree: xr.DataTree, root: xr.DataTree | None = None) -> None:
        self.tree = tree
        self.attrs: dict[str, Any] = {str(key): value for key, value in (tree if root is None else root).attrs.items()}
        self._groups: dict[str, xr.Dataset] = {}

    def __contains__(self, group: str) -> bool:
        return group in self.tree.children

    def __getitem__(self, group: str) -> xr.Dataset:
        """In memory, but for every simulated deviance: no report needs those, and they can be huge."""
        if group not in self._groups:
            dataset = self.tree[group].to_dataset()
            self._groups[group] = dataset.drop_vars(["inner_deviance", "simulated_deviance"], errors="ignore").load()
        return self._groups[group]

    @cached_property
    def config(self) -> dict[str, Any]:
        return json.loads(self.attrs["config"])

    @property
    def stock(self) -> dict[str, Any]:
        return self.config["stock"]

    def area(self, label: Any) -> str:
        titles = self.stock.get("area_titles", {})
        return "All areas" if label == "total" else " + ".join(titles.get(name, name) for name in str(label).split("+"))

    @property
    def labels(self) -> dict[str, str]:
        """What every output must name."""
        labels: dict[str, str] = {
            key: self.attrs[key] for key in ("stock", "trial", "case", "variant", "model") if key in self.attrs
        }
        if "msyr" in self.config:
            labels["MSYR"] = f"{100 * self.config['msyr']:g}%"
        if self.attrs["synthetic_data"]:
            labels["data"] = "synthetic"
        elif "trial" in self or "model_free" in self:
            labels["data"] = "synthetic, simulated from the stock's own"
        return labels
