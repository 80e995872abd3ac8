"""Random numbers for one replicate, through every door that Python code can draw them by."""

import hashlib
import importlib
import random
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np
from numpy.random import bit_generator

numba_generators = importlib.import_module("numba._helperlib")  # its own `seed` would have to be compiled first


class Streams:
    """Each stream depends on the `key`, such as a seed and a replicate, and on nothing else."""

    def __init__(self, *key: int | str) -> None:
        self.key = key
        self._unseeded = 0

    def _entropy(self, *purpose: int | str) -> bytes:
        return hashlib.blake2b(repr((self.key, purpose)).encode(), digest_size=16).digest()

    def _integer(self, *purpose: int | str) -> int:
        return int.from_bytes(self._entropy(*purpose), "little")

    def held(self, kind: type[Any], number: int) -> Any:
        """In place of the generator of that `number` among those which the user's code holds."""
        seed = self._integer("held", number)
        if issubclass(kind, np.random.RandomState):
            return np.random.RandomState(np.frombuffer(self._entropy("held", number), "<u4"))
        if issubclass(kind, random.Random):
            generator = kind.__new__(kind)  # a subclass may take other arguments
            generator.seed(seed)
            return generator
        return kind(seed)

    def for_unseeded(self, bits: int = 128) -> int:
        """In place of the system's entropy, for the next generator that is made with no seed."""
        self._unseeded += 1
        return self._integer("unseeded", self._unseeded) % 2**bits

    def seed_global_generators(self, call: int = 0) -> None:
        """Those behind `numpy.random`, `random` and scipy's distributions, and the two of numba's compiled code."""
        np.random.seed(np.frombuffer(self._entropy("numpy", call), "<u4"))
        random.seed(self._integer("python", call))
        numba_generators.rnd_seed(numba_generators.rnd_get_np_state_ptr(), self._entropy("numba numpy", call))
        numba_generators.rnd_seed(numba_generators.rnd_get_py_state_ptr(), self._entropy("numba python", call))


class ReleasedStreams(Streams):
    """With the global generators seeded as egi 0.2.0 did, to check a folder of that release."""

    def seed_global_generators(self, call: int = 0) -> None:
        super().seed_global_generators(call)
        seed = zlib.crc32(repr(self.key).encode())
        np.random.seed(seed)
        random.seed(seed)


@cache
def _seed_temporary_names() -> None:
    """`tempfile` makes its generator on first use, which would take a stream from whichever replicate came first."""
    with suppress(OSError), tempfile.NamedTemporaryFile():
        pass


class GlobalGenerators:
    """Lends the process's generators to one replicate after another."""

    def __init__(self) -> None:
        self._streams = Streams()

    def lend_to(self, streams: Streams, call: int = 0) -> None:
        self._streams = streams
        streams.seed_global_generators(call)

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Afterwards the caller's own generators are as they were."""
        _seed_temporary_names()
        numpy_state = np.random.get_state(legacy=False)
        python_state = random.getstate()
        pointers = numba_generators.rnd_get_np_state_ptr(), numba_generators.rnd_get_py_state_ptr()
        numba_states = [numba_generators.rnd_get_state(pointer) for pointer in pointers]
        system_bits = vars(bit_generator)["randbits"]
        usual_seed = random.Random.seed
        usual_global_seed = random.seed

        def seed(generator: random.Random, a: Any = None, version: int = 2) -> None:
            usual_seed(generator, self._streams.for_unseeded() if a is None else a, version)

        vars(bit_generator)["randbits"] = lambda bits: self._streams.for_unseeded(bits)
        random.Random.seed = seed  # type: ignore[method-assign, assignment]
        random.seed = vars(random)["_inst"].seed
        try:
            yield
        finally:
            vars(bit_generator)["randbits"] = system_bits
            random.Random.seed = usual_seed  # type: ignore[method-assign]
            random.seed = usual_global_seed
            np.random.set_state(numpy_state)
            random.setstate(python_state)
            for pointer, state in zip(pointers, numba_states, strict=True):
                numba_generators.rnd_set_state(pointer, state)
