"""Two adjustments to numba's compiler, for kernels that chase indices through many very short loops."""

from typing import Any

from numba.core import compiler, ir, lowering, typed_passes, types
from numba.core.compiler_machinery import register_pass


class _Lower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        # Unrolling and vectorising only slow down a loop that runs once or twice.
        self.function.attributes.add("optsize")
        # No kernel counts from the end of an array, and numba tests for that unless the index is unsigned.
        for node, signature in list(self.fndesc.calltypes.items()):
            is_access = isinstance(node, ir.SetItem) or getattr(node, "op", None) == "getitem"
            if is_access and signature is not None and isinstance(signature.args[0], types.Array):
                array, index, *value = signature.args
                dict.__setitem__(self.fndesc.calltypes, node, signature.replace(args=(array, _unsigned(index), *value)))


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.Tuple([_unsigned(part) for part in index])
    return types.uintp if isinstance(index, types.Integer) else index


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "ssg_lowering"
    lowering_class = _Lower


class KernelCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, text) for step, text in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
