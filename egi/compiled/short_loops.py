"""`kernel`, `inline` and `helper` for code whose inner loops are short, such as those over areas and ages.

LLVM takes a loop of unknown length to be long. It unrolls it, and works out the addresses for every copy before the
loop begins, which takes longer than a few rounds do. A function that is marked `optsize` keeps its loops as written.
"""

from collections.abc import Callable
from typing import Any

from numba.core import compiler, compiler_machinery, lowering, typed_passes

from egi.compiled import cache


class _LowerForSize(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringForSize(typed_passes.NativeLowering):
    _name = "egi_lowering_for_size"

    @property
    def lowering_class(self) -> Any:
        return _LowerForSize


class _CompilerForSize(compiler.CompilerBase):
    """numba's usual passes, with that one in place of its own."""

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_LoweringForSize if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


def _not_unrolled(dispatcher: Any) -> Any:
    dispatcher._compiler.pipeline_class = _CompilerForSize
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """As `cache.kernel`, with no loop unrolled."""
    return _not_unrolled(cache.kernel(function))


def inline(function: Callable[..., Any]) -> Any:
    """As `cache.inline`, with no loop unrolled."""
    return _not_unrolled(cache.inline(function))


def helper(function: Callable[..., Any]) -> Any:
    """As `cache.helper`, with no loop unrolled."""
    return _not_unrolled(cache.helper(function))
