"""The Influx kernel's arithmetic rate, and the core's peak. The benchmark calls this.

Run as a script, it compiles the kernels with a counter on every vector addition, multiplication and division, and
prints the count for one data set. An operation in single precision counts as half, since the peak is that of doubles.
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
from llvmlite import ir

from egi.compiled.lanes import WIDTH, by_lane, on_stack, splat, zeros


def peak_rate() -> float:
    """Operations a second in a loop of independent fused multiply-adds."""
    import numba

    @numba.njit
    def loop(rounds, factor):
        sums, result = on_stack(6), zeros((1,))
        for i in range(6):
            sums[i] = splat(i * factor)
        for _ in range(rounds):
            for i in range(6):
                sums[i] = sums[i] * factor + 0.5
        for i in range(6):
            result[0] += sums[i]
        return by_lane(result).sum()

    loop(1, 0.5)
    started = time.perf_counter()
    loop(10**8, 0.5)
    return 2 * 6 * WIDTH * 1e8 / (time.perf_counter() - started)


def operations_per_data_set() -> float:
    with tempfile.TemporaryDirectory() as cache:
        found = subprocess.run(
            [sys.executable, __file__], env=os.environ | {"EGI_CACHE_DIR": cache}, capture_output=True, check=True
        )
    return float(found.stdout)


def _count() -> float:
    counter, integer = np.zeros(1, np.int64), ir.IntType(64)

    def counting(emit):
        def wrapped(builder, x, y, *arguments, **options):
            if isinstance(x.type, ir.VectorType):
                address = builder.inttoptr(integer(counter.ctypes.data), integer.as_pointer())
                operations = WIDTH if x.type.element == ir.DoubleType() else WIDTH // 2
                builder.store(builder.add(builder.load(address), integer(operations)), address)
            return emit(builder, x, y, *arguments, **options)

        return wrapped

    for name in ("fadd", "fsub", "fmul", "fdiv"):
        setattr(ir.IRBuilder, name, counting(getattr(ir.IRBuilder, name)))
    from experiments.workloads import DEVIANCES_AT_ONCE, deviance_work

    work = deviance_work("influx")[0]
    counter[0] = 0
    work()
    return counter[0] / DEVIANCES_AT_ONCE


if __name__ == "__main__":
    print(_count())
