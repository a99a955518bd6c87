"""Kernels and their helpers. All JIT options live here."""

import ctypes
import functools
from collections.abc import Callable, Hashable
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock

from rtfilter_kernels.engine.arguments import WORD, Block, numba_type, unpack, words_at
from rtfilter_kernels.engine.compiler import Cache, HelperCompiler, KernelCompiler, warn_uncached, without_collecting
from rtfilter_kernels.engine.dependencies import describe, digest, source_digest
from rtfilter_kernels.engine.vector import call_llvm

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: NaN and infinity keep their meaning. No runtime: kernels never allocate or count references.
OPTIONS = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,
}

# Every kernel's machine code is entered alike, by Numba's calling convention: where to put the result and an exception,
# then a block of arguments, `start` and `stop`. The result is NO_MEMORY, or the kernel's own integer, or 0.
Entry = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 2, *[ctypes.c_int64] * 3)  # this lets go of the GIL
NO_MEMORY = -(2**63)


def inline(function: Function) -> Function:
    """Compile a small helper that dissolves into its callers."""
    return cast(Function, numba.njit(function, forceinline=True, pipeline_class=HelperCompiler, **OPTIONS))


def routine(function: Function) -> Function:
    """Compile a helper that kernels call, typically once a row."""
    return cast(Function, numba.njit(function, pipeline_class=HelperCompiler, **OPTIONS))


class Kernel:
    """A function whose last arguments are `start` and `stop`, compiled on first use for each combination of dtypes.

    Arrays arrive as `Rows`, so whether one is read-only or has padded rows causes no further compile.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = cast(FunctionType, function)
        self._entries: dict[Hashable, int] = {}
        self.__doc__ = function.__doc__

    def __call__(self, *arguments: Any) -> int:
        return self.bind(*arguments[:-2])(*arguments[-2:])

    def bind(self, *arguments: Any) -> "Call":
        """All but `start` and `stop`."""
        block = Block(arguments)
        if block.kind not in self._entries:
            with global_compiler_lock:
                if block.kind not in self._entries:
                    self._entries[block.kind] = _compile(self._function, block.kind)
        return Call(self._entries[block.kind], block)


class Call:
    def __init__(self, entry: int, block: Block) -> None:
        self.entry, self.block = entry, block

    def __call__(self, start: int, stop: int) -> int:
        answer = _Answer()
        _callable(self.entry)(answer, answer, self.block.address, start, stop)
        if answer[0] == NO_MEMORY:
            raise MemoryError
        return answer[0]


_Answer = ctypes.c_int64 * 1
_callable = functools.cache(Entry)
dispatchers: list[Any] = []  # they own the machine code


def _compile(function: FunctionType, kind: Any) -> int:
    enter = _entering(function, kind)

    def entry(block: int, start: int, stop: int) -> int:
        return enter(block, start, stop)

    # A name of its own gives each variant its own symbols and cache file, so neither can be mixed up.
    modules = {__name__}
    variant = describe((function, kind), modules)
    entry.__name__ = function.__name__
    entry.__qualname__ = f"{function.__name__}_{digest(repr(variant).encode())}"
    dispatcher = numba.njit(entry, pipeline_class=KernelCompiler, **OPTIONS)
    if sources := source_digest(modules):
        try:
            dispatcher._cache = Cache(entry, sources)
        except (RuntimeError, OSError):
            warn_uncached("no cache folder can be written")
    dispatchers.append(dispatcher)
    with without_collecting():
        dispatcher.compile((types.intp,) * 3)
    (compiled,) = dispatcher.overloads.values()
    return cast(int, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _entering(function: FunctionType, kind: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        body, (block, *strip), memories = cast(Any, inline(function)), values, list[Any]()
        body.compile((*numba_type(kind), types.intp, types.intp))
        (compiled,) = body.overloads.values()
        arguments = cgutils.unpack_tuple(builder, unpack(context, builder, kind, words_at(builder, block), memories))
        result, ready = cgutils.alloca_once_value(builder, WORD(NO_MEMORY)), cgutils.true_bit
        for memory in memories:
            ready = builder.and_(ready, cgutils.is_not_null(builder, memory))
        with builder.if_then(ready):
            context.add_linking_libs([compiled.library])
            value = context.call_internal(builder, compiled.fndesc, compiled.signature, [*arguments, *strip])
            builder.store(value if value.type == WORD else WORD(0), result)
        for memory in memories:
            call_llvm(builder, "PyMem_RawFree", ir.VoidType(), memory)
        return builder.load(result)

    return extending.intrinsic(lambda _, block, start, stop: (types.intp(block, start, stop), emit))
