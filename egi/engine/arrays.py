"""A stored array's layout, and how zarr's format 3 describes it and encodes its chunks."""

import math
from typing import Any, NamedTuple

import numpy as np

_MOST_BYTES_TO_SQUEEZE = 50e6
_USUAL_LEVEL = 3  # of compression
_QUICK_LEVEL = -7
_TIME_TYPES = {"M": "numpy.datetime64", "m": "numpy.timedelta64"}
_NO_TIME = int(np.iinfo(np.int64).min)


class ArrayLayout(NamedTuple):
    """An array is cut into chunks along its first dimension only."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]  # the shape of each; the last one is padded to it
    dtype: np.dtype

    @property
    def chunk_count(self) -> int:
        if not self.shape:  # a single value
            return 1
        if 0 in self.shape:
            return 0
        return math.ceil(self.shape[0] / self.chunks[0])

    def chunk_name(self, index: int) -> str:
        further_dims = max(len(self.shape) - 1, 0)
        return f"{index}{'.0' * further_dims}"


def blank(shape: Any, dtype: Any) -> np.ndarray:
    """An array in which every value is missing: NaN, no date, empty text, false or zero."""
    missing = {"f": np.nan, "M": "NaT", "m": "NaT", "O": ""}.get(np.dtype(dtype).kind, 0)
    return np.full(shape, missing, dtype)


def _data_type(dtype: np.dtype) -> str | dict[str, Any]:
    if dtype.kind == "O":
        return "string"
    if dtype.kind == "U":
        return {"name": "fixed_length_utf32", "configuration": {"length_bytes": dtype.itemsize}}
    if dtype.kind in _TIME_TYPES:
        unit, count = np.datetime_data(dtype)
        return {"name": _TIME_TYPES[dtype.kind], "configuration": {"unit": unit, "scale_factor": count}}
    return dtype.name


def _dtype(data_type: str | dict[str, Any]) -> np.dtype:
    """The inverse of `_data_type`."""
    if isinstance(data_type, str):
        return np.dtype(object if data_type == "string" else data_type)
    details = data_type["configuration"]
    if data_type["name"] == "fixed_length_utf32":
        return np.dtype(f"U{details['length_bytes'] // 4}")
    return np.dtype(f"{data_type['name'].removeprefix('numpy.')}[{details['scale_factor']}{details['unit']}]")


def _zstd(layout: ArrayLayout) -> dict[str, Any]:
    """Zstandard's settings. With its checksum in every chunk, any reader notices damage.

    A huge table is compressed lightly, because the time that the driver takes to store it limits the size of a cluster.
    """
    is_huge = math.prod(layout.shape) * layout.dtype.itemsize > _MOST_BYTES_TO_SQUEEZE
    return {"level": _QUICK_LEVEL if is_huge else _USUAL_LEVEL, "checksum": True}


def as_zarr(layout: ArrayLayout, attrs: dict[str, Any]) -> dict[str, Any]:
    """The content of the array's zarr.json. An unwritten chunk reads as `blank`."""
    kind = layout.dtype.kind
    fill_values = {"f": "NaN", "c": ["NaN", "NaN"], "b": False, "U": "", "O": "", "M": _NO_TIME, "m": _NO_TIME}
    if kind == "O":
        to_bytes = {"name": "vlen-utf8", "configuration": {}}
    else:
        to_bytes = {"name": "bytes", "configuration": {"endian": "little"}}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": layout.shape,
        "data_type": _data_type(layout.dtype),
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": layout.chunks}},
        "chunk_key_encoding": {"name": "v2", "configuration": {"separator": "."}},  # the other kind nests folders
        "fill_value": fill_values.get(kind, 0),
        "codecs": [to_bytes, {"name": "zstd", "configuration": _zstd(layout)}],
        "dimension_names": layout.dims,
        "attributes": attrs,
    }


def from_zarr(description: dict[str, Any]) -> ArrayLayout:
    """The inverse of `as_zarr`."""
    return ArrayLayout(
        dims=tuple(description["dimension_names"]),
        shape=tuple(description["shape"]),
        chunks=tuple(description["chunk_grid"]["configuration"]["chunk_shape"]),
        dtype=_dtype(description["data_type"]),
    )


def _as_bytes(values: np.ndarray) -> bytes | memoryview:
    """Text of any length is written as zarr's `vlen-utf8` has it: a count, and then each item after its length."""
    if values.dtype != object:
        return np.ascontiguousarray(values).reshape(-1).view(np.uint8).data
    items = [text.encode(errors="replace") for text in values.flat]
    return len(items).to_bytes(4, "little") + b"".join(len(item).to_bytes(4, "little") + item for item in items)


def from_bytes(content: bytes, layout: ArrayLayout) -> np.ndarray:
    """A chunk that is not compressed. Raises ValueError if it has the wrong size."""
    if layout.dtype != object:
        return np.frombuffer(content, layout.dtype).reshape(layout.chunks)
    items = []
    at = 4
    while at < len(content):
        end = at + 4 + int.from_bytes(content[at : at + 4], "little")
        items.append(str(content[at + 4 : end], "utf-8"))
        at = end
    return np.array(items, object).reshape(layout.chunks)


def encode(values: np.ndarray, layout: ArrayLayout, is_draft: bool = False) -> bytes:
    """A draft will soon be written again, so it is compressed lightly. A reader need not know the level."""
    from numcodecs import zstd  # here, since workers never need it

    settings = _zstd(layout)
    if is_draft:
        settings["level"] = _QUICK_LEVEL
    return zstd.compress(_as_bytes(values), **settings)


def decode(content: bytes, layout: ArrayLayout) -> np.ndarray:
    """Raises ValueError if the chunk is damaged."""
    from numcodecs import zstd

    try:
        return from_bytes(zstd.decompress(content), layout)
    except (RuntimeError, MemoryError, OverflowError) as error:  # a damaged header may claim any size
        raise ValueError(str(error)) from None
