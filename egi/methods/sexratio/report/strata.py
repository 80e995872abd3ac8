"""Results that may or may not have a `stratum` dimension."""

import xarray as xr


def strata(dataset: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    """Each stratum's part, with a suffix for its titles. Labels that belong only to other strata are dropped."""
    if "stratum" not in dataset.dims:
        return [("", dataset)]
    parts = []
    for name in dataset.stratum.values:
        part = dataset.sel(stratum=name)
        for dim in {"K", "fishery", "parameter"} & set(map(str, part.dims)):
            part = part.dropna(
                dim,
                how="all",
                subset=[key for key, values in part.items() if dim in values.dims and values.dtype.kind == "f"],
            )
        parts.append((f" ({name})", part))
    return parts
