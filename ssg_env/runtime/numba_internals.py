"""All that we use of numba's internals, for kernels that chase indices through many very short loops.

Anything here may fail with a later numba, on import or on use. `jit.py` then does without this module.
"""

import contextlib
import copy
from typing import Any

import numba
from llvmlite import ir as llvm
from numba.core import caching, cgutils, codegen, compiler, ir, lowering, typed_passes, types
from numba.core.compiler_machinery import register_pass
from numba.extending import intrinsic

# If numba came to need a callee's machine code, it would crash and not raise. So only a version that is known skips it.
_SKIPS_CALLEES = numba.__version__.startswith("0.68.")


def tuned(function: Any, *, is_kernel: bool, is_inline: bool, cache: bool) -> Any:
    """Like `numba.njit`, without reference counting."""
    options = {"nogil": True} if is_kernel else {"no_cpython_wrapper": True, "forceinline": is_inline}
    options |= {"_nrt": False, "no_cfunc_wrapper": True}
    dispatcher = numba.njit(pipeline_class=_Compiler, error_model="numpy", **options)(function)
    # Left alone, numba compiles a callee again for each width of integer and each literal that it is passed.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, named: template(
        tuple(map(_widest, arguments)), {name: _widest(type) for name, type in dict(named).items()}
    )
    if cache:
        if not isinstance(dispatcher._cache, caching.NullCache):
            raise TypeError("numba's dispatchers keep their cache in another way")
        with contextlib.suppress(OSError, RuntimeError):  # There is nowhere to write.
            dispatcher._cache = _QuickCache(function)
    return dispatcher


def _widest(type: Any) -> Any:
    return types.int64 if isinstance(type, types.Integer) else types.unliteral(type)


class _QuickCache(caching.FunctionCache):
    def load_overload(self, signature: Any, target_context: Any) -> Any:
        try:
            # numba's own method first imports every implementation that it could ever need, SciPy's BLAS included.
            loaded = self._load_overload(signature, target_context)
        except Exception:
            loaded = self._load_with_care(signature, target_context)
        # The index is written before the code. After a failed write, or two at once, it names another signature's.
        return loaded if loaded is not None and tuple(loaded.signature.args) == tuple(signature) else None

    def _load_with_care(self, signature: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):  # A damaged file fails in any way that pickle can.
            return super().load_overload(signature, target_context)
        try:
            self.flush()
        except OSError:
            self.disable()
        return super().load_overload(signature, target_context)  # If even an empty cache fails, numba has changed.

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # The kernel works all the same.
            super().save_overload(signature, compiled)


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


class _CalleeLibrary(codegen.JITCodeLibrary):
    """A function that only kernels call is linked into each of them, and optimised and given its machine code there."""

    @property
    def codegen(self) -> Any:
        without_machine_code = copy.copy(self._codegen)
        without_machine_code.set_env = lambda *_: None
        return without_machine_code

    def _optimize_final_module(self) -> None:
        """Each function has had its own passes, and the kernel's do the rest."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "ssg_lowering"
    lowering_class = _Lower

    def run_pass(self, state: Any) -> bool:
        if _SKIPS_CALLEES and state.flags.no_cpython_wrapper and state.library is None:
            state.library = _CalleeLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().run_pass(state)


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, text) for step, text in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]` into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        shape = llvm.FunctionType(llvm.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        read, keep, is_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(function, [address, read, keep, is_data])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


@intrinsic
def trailing_zeros(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.int64), generate
