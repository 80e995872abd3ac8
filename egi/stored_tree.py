"""A store as the xarray tree that egi's functions return."""

from pathlib import Path
from typing import Any

import xarray as xr

_CODECS = ("serializer", "compressors", "filters", "shards")


def open_tree(path: Path, **options: Any) -> xr.DataTree:
    """Its values are read when they are used. The store's codecs are forgotten, so it can be saved in any format."""
    tree = xr.open_datatree(path.absolute(), engine="zarr", **options)
    for node in tree.subtree:
        for variable in node.variables.values():
            variable.encoding = {key: value for key, value in variable.encoding.items() if key not in _CODECS}
    return tree
