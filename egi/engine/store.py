"""Writing a zarr (format 2) store so that a crash at any moment leaves it readable and honest.

Every file appears whole or not at all, every chunk carries a checksum, and readers see only what the consolidated
metadata lists. The files are written directly because the zarr library spends a millisecond or more on each, and the
driver's time for each unit limits how many workers it can feed.
"""

import itertools
import json
import os
import shutil
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from egi.engine.group import Group

_CONSOLIDATED = ".zmetadata"


def write_atomically(path: Path | str, *parts: bytes | memoryview, durable: bool = False) -> None:
    folder, name = os.path.split(path)
    partial = os.path.join(folder, f".{name}.partial")
    try:
        with open(partial, "wb") as file:
            file.writelines(parts)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(partial, path)
    except BaseException:
        Path(partial).unlink(missing_ok=True)
        raise


class Store:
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
        store.path, store.metadata = draft, {}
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
            "compressor": {"id": "crc32"},
            "fill_value": "NaN" if np.dtype(dtype).kind == "f" else None,
            "order": "C",
            "filters": None,
        }
        self._describe(array, ".zarray", layout)
        self._describe(array, ".zattrs", {"_ARRAY_DIMENSIONS": list(dims), **attrs})

    def layout(self, array: str) -> dict[str, Any] | None:
        return self.metadata.get(f"{array}/.zarray")

    def nodes(self, kind: str, under: str = "") -> list[str]:
        """The paths of the arrays ('.zarray') or groups ('.zgroup') whose path starts with `under`."""
        return [key.rpartition("/")[0] for key in self.metadata if key.endswith(f"/{kind}") and key.startswith(under)]

    def remove(self, *nodes: str) -> None:
        prefixes = tuple(f"{node}/" for node in nodes)
        kept = {key: value for key, value in self.metadata.items() if not key.startswith(prefixes)}
        if len(kept) < len(self.metadata):
            self.metadata = kept
            self.publish()
        for node in nodes:
            shutil.rmtree(self.path / node, ignore_errors=True)

    def _chunk_path(self, array: str, index: int) -> str:
        """Arrays are cut along their first dimension only."""
        further = max(len(self.metadata[f"{array}/.zarray"]["shape"]) - 1, 0)
        return f"{self.path}/{array}/{index}{'.0' * further}"

    def write_chunk(self, array: str, index: int, values: np.ndarray) -> None:
        content = values.tobytes()
        write_atomically(self._chunk_path(array, index), zlib.crc32(content).to_bytes(4, "little"), content)

    def read_chunk(self, array: str, index: int) -> np.ndarray | None:
        """None if the chunk is missing or damaged."""
        layout = self.metadata[f"{array}/.zarray"]
        try:
            content = memoryview(Path(self._chunk_path(array, index)).read_bytes())
            if zlib.crc32(content[4:]).to_bytes(4, "little") != content[:4]:
                return None
            return np.frombuffer(content[4:], layout["dtype"]).reshape(layout["chunks"])
        except (FileNotFoundError, ValueError):
            return None

    def delete_chunk(self, array: str, index: int) -> None:
        Path(self._chunk_path(array, index)).unlink(missing_ok=True)

    def _chunks(self, array: str) -> Iterator[np.ndarray | None]:
        layout = self.metadata[f"{array}/.zarray"]
        count = 0 if 0 in layout["shape"] else -(-layout["shape"][0] // layout["chunks"][0]) if layout["shape"] else 1
        return (self.read_chunk(array, index) for index in range(count))

    def is_sound(self) -> bool:
        """Whether every chunk of every array is there and matches its checksum."""
        return all(chunk is not None for chunk in itertools.chain(*map(self._chunks, self.nodes(".zarray"))))

    def read(self, array: str, rows: int | None = None) -> np.ndarray:
        """All of it, or at most its first `rows`."""
        layout = self.metadata[f"{array}/.zarray"]
        found = list(itertools.islice(self._chunks(array), rows and -(-rows // layout["chunks"][0])))
        chunks = [chunk for chunk in found if chunk is not None]
        if len(chunks) < len(found):
            raise OSError(f"{self.path / array} has a missing or damaged chunk")
        if not chunks:
            return np.empty(layout["shape"], layout["dtype"])
        return np.concatenate(chunks)[: layout["shape"][0]][:rows] if layout["shape"] else chunks[0]

    def write(self, name: str, group: Group) -> None:
        """Add a group's variables, each as one chunk, replacing any of the same name."""
        self.remove(*(f"{name}/{variable}" for variable in group.variables))
        self.add_whole(name, group)
        self.publish()

    def add_whole(self, name: str, group: Group) -> None:
        self.add_group(name, group.attrs)
        for key, (dims, values, attrs) in group.variables.items():
            self.add_array(f"{name}/{key}", dims, values.shape, values.shape, values.dtype, attrs)
            if values.size:
                self.write_chunk(f"{name}/{key}", 0, values)
