"""A simulation's `/summary`, as its report reads it."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr


def label_text(label: Any) -> str:
    """
    >>> label_text(np.float64(0.1) * 3), label_text(np.datetime64("2020-05-01T00:00"))
    ('0.3', '2020-05-01')
    """
    if isinstance(label, np.datetime64):
        return str(label.astype("datetime64[s]")).removesuffix("T00:00:00")
    if isinstance(label, float):
        return str(float(f"{label:.14g}"))
    return str(label)


class StoredSummary:
    """Results go by the names that the function gave them."""

    def __init__(self, dataset: xr.Dataset, grid_keys: list[str]) -> None:
        self._dataset = dataset
        self._names: dict[str, str] = json.loads(dataset.attrs["results"])
        self.results = list(self._names)
        self.grid_keys = grid_keys

    def of(self, result: str, suffix: str = "") -> xr.DataArray:
        """Its mean, or the figure of that suffix, such as "_error"."""
        return self._dataset[self._names[result] + suffix]

    def quantile(self, result: str, share: float) -> tuple[np.ndarray, np.ndarray]:
        """With its Monte Carlo error."""
        at = {self._dataset.attrs["quantile_dimension"]: share}
        return self.of(result, "_quantile").sel(at).values, self.of(result, "_quantile_error").sel(at).values

    def labels(self, dim: str) -> np.ndarray:
        return self._dataset[dim].values

    def own_dims(self, result: str) -> list[str]:
        """Those that it has in one replicate."""
        return [str(dim) for dim in self.of(result).dims if dim not in self.grid_keys]

    def title(self, result: str, element: Sequence[str] = ()) -> str:
        """Such as "whales[2001] (thousands)"."""
        title = result
        if element:
            title += f"[{', '.join(element)}]"
        units = self.of(result).attrs.get("units")
        if units:
            title += f" ({units})"
        return title
