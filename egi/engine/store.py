"""Writing a zarr (format 2) store so that a crash at any moment leaves it readable and honest.

Every file appears whole or not at all, and readers see only what the consolidated metadata lists. Chunks are plain
bytes, which any zarr reader can take; their checksums are lines of one further file. In egi's store format 1 each chunk
began with its own. The files are written directly because the zarr library spends a millisecond or more on each, and
the driver's time for each unit limits how many workers it can feed.
"""

import itertools
import json
import math
import os
import shutil
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from egi.engine.group import Group

_CONSOLIDATED = ".zmetadata"
_CHECKSUMS = ".checksums"


def _replace(source: str, target: Path | str) -> None:
    """Windows refuses while a reader has the target open, which a scanner or sync client does only briefly."""
    for pause in (0.02, 0.1, 0.4, 1.5):
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    return os.replace(source, target)


def write_atomically(path: Path | str, *parts: bytes | memoryview, durable: bool = False) -> None:
    """The file appears whole or not at all. If `durable`, it is on the disk before it appears."""
    folder, name = os.path.split(path)
    partial = os.path.join(folder, f".{name}.partial")
    try:
        with open(partial, "wb") as file:
            file.writelines(parts)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        _replace(partial, path)
    except BaseException:
        Path(partial).unlink(missing_ok=True)
        raise


def blank(shape: Any, dtype: Any) -> np.ndarray:
    """An array in which every value is missing: NaN, no date, empty text, false or zero."""
    missing = {"f": np.nan, "M": "NaT", "m": "NaT", "O": ""}.get(np.dtype(dtype).kind, 0)
    return np.full(shape, missing, dtype)


def _encoded(values: np.ndarray) -> bytes | memoryview:
    """Text of any length is written as zarr's `vlen-utf8` has it: a count, and then each item after its length."""
    if values.dtype != object:
        return np.ascontiguousarray(values).reshape(-1).view(np.uint8).data
    items = [text.encode(errors="replace") for text in values.flat]
    return len(items).to_bytes(4, "little") + b"".join(len(item).to_bytes(4, "little") + item for item in items)


def _decoded(content: memoryview, dtype: str) -> np.ndarray:
    if np.dtype(dtype) != object:
        return np.frombuffer(content, dtype)
    items = []
    at = 4
    while at < len(content):
        end = at + 4 + int.from_bytes(content[at : at + 4], "little")
        items.append(str(content[at + 4 : end], "utf-8"))
        at = end
    return np.array(items, object)


class Store:
    """A node is a group or an array, named by its path, such as "fit/K". The root is ""."""

    _appending = threading.Lock()

    def __init__(self, path: Path) -> None:
        """Open an existing store. Raises OSError, ValueError or KeyError if there is none."""
        self.path = path
        self.metadata: dict[str, Any] = json.loads((path / _CONSOLIDATED).read_bytes())["metadata"]

    @classmethod
    def create(cls, path: Path, attrs: dict[str, Any]) -> "Store":
        draft = path.with_name(f".{path.name}.partial")
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        store = cls.__new__(cls)
        store.path = draft
        store.metadata = {}
        store.add_group("", attrs)
        store.publish()
        store.path = draft.rename(path)
        return store

    def attrs(self, node: str = "") -> dict[str, Any]:
        return self.metadata.get(f"{node}/.zattrs".lstrip("/"), {})

    def _describe(self, node: str, kind: str, content: dict[str, Any]) -> None:
        (self.path / node).mkdir(exist_ok=True)
        write_atomically(self.path / node / kind, json.dumps(content).encode())
        self.metadata[f"{node}/{kind}".lstrip("/")] = content

    def publish(self) -> None:
        """Show readers the groups and arrays as they now stand."""
        # zarr loses the members of a group unless they are listed next to each other.
        ordered = dict(sorted(self.metadata.items(), key=lambda item: item[0].split("/")))
        content = json.dumps({"zarr_consolidated_format": 1, "metadata": ordered})
        write_atomically(self.path / _CONSOLIDATED, content.encode(), durable=True)

    def update_attrs(self, **attrs: Any) -> None:
        self._describe("", ".zattrs", self.attrs() | attrs)
        self.publish()

    def add_group(self, group: str, attrs: dict[str, Any]) -> None:
        parent = group.rpartition("/")[0]
        if parent and f"{parent}/.zgroup" not in self.metadata:
            self.add_group(parent, {})
        self._describe(group, ".zgroup", {"zarr_format": 2})
        self._describe(group, ".zattrs", self.attrs(group) | attrs)

    def add_array(
        self, array: str, dims: tuple[str, ...], shape: tuple, chunks: tuple, dtype: Any, attrs: dict
    ) -> None:
        """Also resizes. An unwritten chunk of floats reads as NaN."""
        layout = {
            "zarr_format": 2,
            "shape": [int(n) for n in shape],
            "chunks": [max(int(n), 1) for n in chunks],
            "dtype": np.dtype(dtype).str,
            "compressor": None,
            "fill_value": "NaN" if np.dtype(dtype).kind == "f" else None,
            "order": "C",
            "filters": [{"id": "vlen-utf8"}] if np.dtype(dtype) == object else None,
        }
        self._describe(array, ".zarray", layout)
        self._describe(array, ".zattrs", {"_ARRAY_DIMENSIONS": list(dims), **attrs})

    def layout(self, array: str) -> dict[str, Any] | None:
        return self.metadata.get(f"{array}/.zarray")

    def nodes(self, kind: str, under: str = "") -> list[str]:
        """The paths of the arrays ('.zarray') or groups ('.zgroup') whose path starts with `under`."""
        return [key.rpartition("/")[0] for key in self.metadata if key.endswith(f"/{kind}") and key.startswith(under)]

    def arrays_of(self, group: str) -> list[str]:
        return [array for array in self.nodes(".zarray", group) if array.rpartition("/")[0] == group]

    def remove(self, *nodes: str) -> None:
        prefixes = tuple(f"{node}/" for node in nodes)
        kept = {key: value for key, value in self.metadata.items() if not key.startswith(prefixes)}
        if len(kept) < len(self.metadata):
            self.metadata = kept
            self.publish()
        for node in nodes:
            shutil.rmtree(self.path / node, ignore_errors=True)

    def _chunk_key(self, array: str, index: int) -> str:
        """Arrays are cut along their first dimension only."""
        further = max(len(self.metadata[f"{array}/.zarray"]["shape"]) - 1, 0)
        return f"{array}/{index}{'.0' * further}"

    @cached_property
    def _checksums(self) -> dict[str, str]:
        """By chunk. A later line overrules an earlier, and one that a crash cut short matches nothing."""
        path = self.path / _CHECKSUMS
        lines = path.read_text(encoding="utf-8", errors="replace").split("\n") if path.exists() else []
        checksums = {}
        for line in lines:
            checksum, _, key = line.partition(" ")
            checksums[key] = checksum
        return checksums

    def write_chunk(self, array: str, index: int, values: np.ndarray) -> None:
        key = self._chunk_key(array, index)
        content = _encoded(values)
        checksum = f"{zlib.crc32(content):08x}"
        with self._appending, open(f"{self.path}/{_CHECKSUMS}", "ab", buffering=0) as file:
            self._checksums[key] = checksum
            file.write(f"\n{checksum} {key}".encode())
        write_atomically(f"{self.path}/{key}", content)

    def read_chunk(self, array: str, index: int) -> np.ndarray | None:
        """None if the chunk is missing or damaged."""
        layout = self.metadata[f"{array}/.zarray"]
        key = self._chunk_key(array, index)
        try:
            content = memoryview((self.path / key).read_bytes())
            expected: str | None
            if layout["compressor"]:  # store format 1, in which a chunk starts with its checksum
                expected = f"{int.from_bytes(content[:4], 'little'):08x}"
                content = content[4:]
            else:
                expected = self._checksums.get(key)
            if f"{zlib.crc32(content):08x}" != expected:
                return None
            return _decoded(content, layout["dtype"]).reshape(layout["chunks"])
        except (FileNotFoundError, ValueError):
            return None

    def delete_chunk(self, array: str, index: int) -> None:
        (self.path / self._chunk_key(array, index)).unlink(missing_ok=True)

    def _chunk_count(self, array: str) -> int:
        layout = self.metadata[f"{array}/.zarray"]
        if not layout["shape"]:  # a single value
            return 1
        if 0 in layout["shape"]:
            return 0
        return math.ceil(layout["shape"][0] / layout["chunks"][0])

    def chunks(self, array: str) -> Iterator[np.ndarray]:
        for index in range(self._chunk_count(array)):
            chunk = self.read_chunk(array, index)
            if chunk is None:
                raise OSError(f"{self.path / array} has a missing or damaged chunk")
            yield chunk

    def damaged(self) -> str | None:
        """An array with a chunk that is missing or fails its checksum, if there is one."""
        for array in self.nodes(".zarray"):
            for index in range(self._chunk_count(array)):
                if self.read_chunk(array, index) is None:
                    return array
        return None

    def read(self, array: str, rows: int | None = None) -> np.ndarray:
        """All of it, or at most its first `rows`."""
        layout = self.metadata[f"{array}/.zarray"]
        needed = None if rows is None else math.ceil(rows / layout["chunks"][0])
        chunks = list(itertools.islice(self.chunks(array), needed))
        if not chunks:
            return np.empty(layout["shape"], layout["dtype"])
        if not layout["shape"]:
            return chunks[0]
        without_padding = np.concatenate(chunks)[: layout["shape"][0]]
        return without_padding[:rows]

    def write(self, name: str, group: Group) -> None:
        """Add a group's variables, each as one chunk, replacing any of the same name."""
        self.remove(*(f"{name}/{variable}" for variable in group.variables))
        self.add_whole(name, group)
        self.publish()

    def add_whole(self, name: str, group: Group) -> None:
        """As `write`, but readers do not see it until `publish`."""
        self.add_group(name, group.attrs)
        for key, (dims, values, attrs) in group.variables.items():
            self.add_array(f"{name}/{key}", dims, values.shape, values.shape, values.dtype, attrs)
            if values.size:
                self.write_chunk(f"{name}/{key}", 0, values)
