"""Reading the stores of egi 0.1.0 and 0.2.0, which are in zarr's format 2 and are not compressed."""

import json
import zlib
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from egi.engine.arrays import ArrayLayout, from_bytes
from egi.engine.store import Store
from egi.errors import EgiError

EARLIER_METADATA = ".zmetadata"


class EarlierStore(Store):
    """In egi's format 1 each chunk begins with its checksum. In format 2 the checksums are the lines of one file."""

    @classmethod
    def open(cls, path: Path) -> "EarlierStore":
        store = cls(path)
        metadata = json.loads((path / EARLIER_METADATA).read_bytes())["metadata"]
        for key, content in metadata.items():
            node, _, file = key.rpartition("/")
            if file == ".zattrs":
                store._attrs[node] = content
        for node, attrs in store._attrs.items():
            if array := metadata.get(f"{node}/.zarray"):
                dims = tuple(attrs.pop("_ARRAY_DIMENSIONS"))
                dtype = np.dtype(array["dtype"])
                store.layouts[node] = ArrayLayout(dims, tuple(array["shape"]), tuple(array["chunks"]), dtype)
        return store

    @cached_property
    def _checksums(self) -> dict[str, str]:
        """By chunk. A later line overrules an earlier, and one that a crash cut short matches nothing."""
        path = self.path / ".checksums"
        lines = path.read_text(encoding="utf-8", errors="replace").split("\n") if path.exists() else []
        checksums = {}
        for line in lines:
            checksum, _, key = line.partition(" ")
            checksums[key] = checksum
        return checksums

    def _decode(self, key: str, content: bytes, array: str) -> np.ndarray:
        expected = self._checksums.get(key)
        if self.attrs()["format_version"] == 1:
            expected = f"{int.from_bytes(content[:4], 'little'):08x}"
            content = content[4:]
        if f"{zlib.crc32(content):08x}" != expected:
            raise ValueError(f"{key} fails its checksum")
        return from_bytes(content, self.layouts[array])

    def _refuse(self) -> EgiError:
        return EgiError(f"{self.path} is from an earlier release, and is never changed. Choose another out=.")

    def _describe(self, node: str, attrs: dict[str, Any]) -> None:
        raise self._refuse()

    def publish(self) -> None:
        raise self._refuse()
