"""Results that may or may not have a `stratum` dimension."""

from typing import NamedTuple

import xarray as xr

_OWN_LABELS = ("K", "fishery", "parameter")  # dimensions along which strata may have different labels


class Stratum(NamedTuple):
    """One population's results. A stock that is assessed as a whole has one, with no name."""

    name: str | None
    data: xr.Dataset

    @property
    def suffix(self) -> str:
        """For a title or a sentence."""
        return f" ({self.name})" if self.name else ""

    @property
    def cell(self) -> dict[str, str]:
        """The start of a table's row, by heading."""
        return {"Stratum": self.name} if self.name else {}


def _without_other_labels(part: xr.Dataset) -> xr.Dataset:
    """A label that belongs only to other strata has NaN in every variable."""
    for dim in _OWN_LABELS:
        if dim in part.dims:
            along = [name for name, values in part.items() if dim in values.dims and values.dtype.kind == "f"]
            part = part.dropna(dim, how="all", subset=along)
    return part


def strata(dataset: xr.Dataset) -> list[Stratum]:
    if "stratum" not in dataset.dims:
        return [Stratum(None, dataset)]
    return [Stratum(str(name), _without_other_labels(dataset.sel(stratum=name))) for name in dataset.stratum.values]
