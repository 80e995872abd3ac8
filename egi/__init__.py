"""Distributed Monte Carlo for whale stock assessment. The public names are those in `__all__`.

`run` and `sweep` do what the command line does, and `simulate` repeats a function of your own. A `History` is what your
own rule for catch limits is shown. Mistakes in the input raise `InputError`, and other failures `EgiError`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from egi.errors import EgiError, InputError
from egi.version import __version__

if TYPE_CHECKING:
    from egi.api import run, sweep
    from egi.custom.history import History
    from egi.custom.simulation.simulate import simulate

__all__ = ["EgiError", "History", "InputError", "__version__", "run", "simulate", "sweep"]
_HOMES = {
    "run": "egi.api",
    "sweep": "egi.api",
    "simulate": "egi.custom.simulation.simulate",
    "History": "egi.custom.history",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `--help` and Ray workers do not pay for xarray and matplotlib.
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'egi' has no attribute {name!r}")
