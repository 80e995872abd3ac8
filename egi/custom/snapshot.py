"""Writable copies of large arrays, in which the system copies only the pages of memory that are written to."""

import ctypes
import mmap
import sys
import tempfile
import weakref
from collections.abc import Sequence
from functools import cache
from typing import Any

_ALIGNMENT = 64  # bytes, as vector instructions prefer


@cache
def _c_library() -> ctypes.CDLL:
    library = ctypes.CDLL(None)
    library.mmap.restype = ctypes.c_ssize_t
    library.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_long]
    library.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]
    return library


def _private_view(file_number: int, size: int) -> memoryview:
    """Of a whole file. What is written to it reaches neither the file nor any other view."""
    if sys.platform == "win32":
        return memoryview(mmap.mmap(file_number, size, access=mmap.ACCESS_COPY))
    # Python's own mmap keeps a file open for each view, and hundreds of copies of a rule live side by side.
    library = _c_library()
    address = library.mmap(None, size, mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_PRIVATE, file_number, 0)
    if address == -1:
        raise MemoryError(f"no room for a copy of {size:,} bytes of arrays")
    memory = (ctypes.c_ubyte * size).from_address(address)
    unmapping = weakref.finalize(memory, library.munmap, address, size)
    unmapping.atexit = False  # an array may still be read while Python shuts down
    return memoryview(memory).cast("B")


class Snapshot:
    """The contents of some buffers, kept in a temporary file that has no name.

    >>> snapshot = Snapshot([b"ab", b"cd"])
    >>> snapshot.copies()[1][0] = 0
    >>> [bytes(buffer) for buffer in snapshot.copies()]
    [b'ab', b'cd']
    """

    def __init__(self, buffers: Sequence[Any]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._places = []
        for buffer in buffers:
            start = self._file.tell()
            self._file.write(buffer)
            self._places.append(slice(start, self._file.tell()))
            self._file.write(bytes(-self._file.tell() % _ALIGNMENT))
        self._file.flush()
        self._size = self._file.tell()

    def copies(self) -> list[memoryview]:
        whole = _private_view(self._file.fileno(), self._size)
        return [whole[place] for place in self._places]
