"""Writing a zarr (format 3) store so that a crash at any moment leaves it readable and honest.

Every file appears whole or not at all, and readers see only what the root's consolidated metadata lists. The files are
written directly because the zarr library spends a millisecond or more on each, and the driver's time for each unit
limits how many workers it can feed.
"""

import itertools
import json
import math
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from egi.engine.arrays import ArrayLayout, as_zarr, decode, encode, from_zarr
from egi.engine.files import write_atomically
from egi.engine.group import Group

METADATA = "zarr.json"
_GROUP = {"zarr_format": 3, "node_type": "group"}
_CONSOLIDATED = {"kind": "inline", "must_understand": False}


def _as_json(content: dict[str, Any]) -> str:
    return json.dumps(content, separators=(",", ":"))


def _parent(node: str) -> str:
    return node.rpartition("/")[0]


class Store:
    """A node is a group or an array, named by its path, such as "fit/K". The root is ""."""

    def __init__(self, path: Path) -> None:
        """An empty store, of which nothing is on the disk yet. See `create` and `open`."""
        self.path = path
        self.layouts: dict[str, ArrayLayout] = {}  # of the arrays
        self._attrs: dict[str, dict[str, Any]] = {}  # of every node
        self._listed: dict[str, str] = {}  # each node's entry in the consolidated metadata, as JSON

    @classmethod
    def open(cls, path: Path) -> "Store":
        """Raises OSError, ValueError, KeyError or TypeError if there is none."""
        store = cls(path)
        root = json.loads((path / METADATA).read_bytes())
        store._attrs[""] = root["attributes"]
        for node, description in root["consolidated_metadata"]["metadata"].items():
            store._attrs[node] = description["attributes"]
            if description["node_type"] == "array":
                store.layouts[node] = from_zarr(description)
        return store

    @classmethod
    def create(cls, path: Path, attrs: dict[str, Any]) -> "Store":
        draft = path.with_name(f".{path.name}.partial")
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        store = cls(draft)
        store.update_attrs(**attrs)
        store.path = draft.rename(path)
        return store

    def __contains__(self, node: str) -> bool:
        return node in self._attrs

    def attrs(self, node: str = "") -> dict[str, Any]:
        return self._attrs.get(node, {})

    def groups(self, under: str = "") -> list[str]:
        """Those whose path starts with `under`, but for the root."""
        return [node for node in self._attrs if node and node not in self.layouts and node.startswith(under)]

    def arrays_of(self, group: str) -> list[str]:
        return [array for array in self.layouts if _parent(array) == group]

    def _description(self, node: str) -> dict[str, Any]:
        if node in self.layouts:
            return as_zarr(self.layouts[node], self._attrs[node])
        return _GROUP | {"attributes": self._attrs[node]}

    def _describe(self, node: str, attrs: dict[str, Any]) -> None:
        self._attrs[node] = attrs
        self._listed.pop(node, None)
        (self.path / node).mkdir(exist_ok=True)
        write_atomically(f"{self.path}/{node}/{METADATA}", _as_json(self._description(node)).encode())

    def _entry(self, node: str) -> str:
        if node not in self._listed:
            description = self._description(node)
            if node not in self.layouts:  # or zarr would search the disk for the members of an empty group
                description["consolidated_metadata"] = _CONSOLIDATED | {"metadata": {}}
            self._listed[node] = f"{json.dumps(node)}:{_as_json(description)}"
        return self._listed[node]

    def publish(self) -> None:
        """Show readers the groups and arrays as they now stand."""
        # zarr loses the members of a group unless they are listed next to each other.
        nodes = sorted((node for node in self._attrs if node), key=lambda node: node.split("/"))
        root = _as_json(self._description("") | {"consolidated_metadata": _CONSOLIDATED | {"metadata": {}}})
        # The entries go between the last braces as text, since most have not changed since the last time.
        before, _, after = root.rpartition("{}")
        content = before + "{" + ",".join(map(self._entry, nodes)) + "}" + after
        write_atomically(self.path / METADATA, content.encode(), durable=True)

    def update_attrs(self, **attrs: Any) -> None:
        self._attrs[""] = self.attrs() | attrs
        self.publish()

    def add_group(self, group: str, attrs: dict[str, Any]) -> None:
        if _parent(group) not in self:
            self.add_group(_parent(group), {})
        self._describe(group, self.attrs(group) | attrs)

    def add_array(
        self, array: str, dims: tuple[str, ...], shape: tuple, chunks: tuple, dtype: Any, attrs: dict
    ) -> None:
        """Also resizes."""
        whole_shape = tuple(int(size) for size in shape)
        chunk_shape = tuple(max(int(size), 1) for size in chunks)
        self.layouts[array] = ArrayLayout(tuple(dims), whole_shape, chunk_shape, np.dtype(dtype))
        self._describe(array, dict(attrs))

    def remove(self, *nodes: str) -> None:
        prefixes = tuple(f"{node}/" for node in nodes)
        gone = [node for node in self._attrs if f"{node}/".startswith(prefixes)]
        for node in gone:
            del self._attrs[node]
            self.layouts.pop(node, None)
        if gone:
            self.publish()
        for node in nodes:
            shutil.rmtree(self.path / node, ignore_errors=True)

    def _chunk_key(self, array: str, index: int) -> str:
        return f"{array}/{self.layouts[array].chunk_name(index)}"

    def write_chunk(
        self, array: str, index: int, values: np.ndarray, durable: bool = False, is_draft: bool = False
    ) -> None:
        content = encode(values, self.layouts[array], is_draft)
        write_atomically(f"{self.path}/{self._chunk_key(array, index)}", content, durable)

    def _decode(self, key: str, content: bytes, array: str) -> np.ndarray:
        return decode(content, self.layouts[array])

    def read_chunk(self, array: str, index: int) -> np.ndarray | None:
        """None if the chunk is missing or damaged."""
        key = self._chunk_key(array, index)
        try:
            return self._decode(key, (self.path / key).read_bytes(), array)
        except (FileNotFoundError, ValueError):
            return None

    def delete_chunk(self, array: str, index: int) -> None:
        (self.path / self._chunk_key(array, index)).unlink(missing_ok=True)

    def chunks(self, array: str) -> Iterator[np.ndarray]:
        """Raises OSError at one that is missing or damaged."""
        for index in range(self.layouts[array].chunk_count):
            chunk = self.read_chunk(array, index)
            if chunk is None:
                raise OSError(f"{self.path / array} has a missing or damaged chunk")
            yield chunk

    def damaged(self) -> str | None:
        """An array with a chunk that is missing or fails its checksum, if there is one."""
        for array, layout in self.layouts.items():
            for index in range(layout.chunk_count):
                if self.read_chunk(array, index) is None:
                    return array
        return None

    def read(self, array: str, rows: int | None = None) -> np.ndarray:
        """All of it, or at most its first `rows`."""
        layout = self.layouts[array]
        needed = None if rows is None else math.ceil(rows / layout.chunks[0])
        chunks = list(itertools.islice(self.chunks(array), needed))
        if not chunks:
            return np.empty(layout.shape, layout.dtype)
        if not layout.shape:
            return chunks[0]
        without_padding = np.concatenate(chunks)[: layout.shape[0]]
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
