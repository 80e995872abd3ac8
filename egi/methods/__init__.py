"""The list of methods: the one place that names them all."""

from collections.abc import Iterator
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from egi.method import Method

BUILT_IN = {
    "spatial": "spatial",
    "sexratio": "sex_ratio",
    "management": "spatial",
    "multistock": "multistock",
    "multispecies": "multispecies",
}
"""Each method's folder, and the kind of stock that it takes."""
USUAL_EXAMPLE = "spatial"  # of the folders data/example_*, for --new-stock
REGISTERED: list["Method[Any]"] = []
"""Methods from outside egi. Append one before calling `egi.run`."""


def methods(kind: str | None = None) -> Iterator["Method[Any]"]:
    """All, or those for one kind of stock. Each is imported only when the search for a method gets that far."""
    yield from (method for method in REGISTERED if kind in (None, method.kind))
    for name, its_kind in BUILT_IN.items():
        if kind in (None, its_kind):
            yield import_module(f"egi.methods.{name}.method").METHOD


def method_for(kind: str, analysis: str) -> "Method[Any] | None":
    """The first that has that analysis for stocks of that kind."""
    for method in methods(kind):
        if analysis in method.analyses or analysis in method.aliases:
            return method
    return None
