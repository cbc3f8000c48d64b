"""A numba compiler that leaves loops of unknown length as they are written.

A kernel's loops are short, and each turn is already a vector's work. LLVM would unroll them, and
the code that deals with the remainder then costs more than the unrolling saves: a third of a small
fit's time, and a fifth of the time to compile it. Loops of a known length are still unrolled.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import compiler, compiler_machinery, lowering, typed_passes


class _Lower(lowering.Lower):
    def post_lower(self) -> None:
        super().post_lower()
        module = self.module
        hint = module.add_metadata(["llvm.loop.unroll.runtime.disable"])
        loop = ir.MDValue(module, [], name=str(len(module.metadata)))
        loop.operands = (loop, hint)  # LLVM wants it to name itself.
        for block in self.function.blocks:
            if block.is_terminated and block.terminator.opname == "br":
                block.terminator.set_metadata("llvm.loop", loop)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "stencild_lowering"
    lowering_class = _Lower


class PlainLoops(compiler.CompilerBase):
    """numba's own pipeline, with that hint on every loop."""

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if stage is typed_passes.NativeLowering else stage, description)
            for stage, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
