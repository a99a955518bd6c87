"""Compile kernels and their helpers, and call the machine code.

A function becomes a kernel with `@Kernel`, and a helper that kernels can call with `@inline` or `@routine`.
"""

import contextlib
import ctypes
import functools
import gc
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types

from rtfilter_kernels.engine import numba_internals as internals
from rtfilter_kernels.engine.arguments import WORD, Block, numba_type, unpack, words_at
from rtfilter_kernels.engine.compilers import Compilers
from rtfilter_kernels.engine.dependencies import describe, digest, source_digest
from rtfilter_kernels.engine.memory import load, read, store, write
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.scratch import scratch
from rtfilter_kernels.engine.vector import LANES, call_llvm

Function = TypeVar("Function", bound=Callable[..., Any])

# Every kernel's machine code has this signature, which follows Numba's calling convention: where to put the result and
# an exception, then the address of a block of arguments, `start` and `stop`. A call through ctypes releases the GIL.
Entry = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 2, *[ctypes.c_int64] * 3)
ENTRY_TYPES = (types.intp,) * 3
NO_MEMORY = -(2**63)  # the result if scratch rows could not be allocated; otherwise it is the kernel's integer, or 0

_Result = ctypes.c_int64 * 1
_entry_at = functools.cache(Entry)
dispatchers: list[Any] = []  # one for each kernel variant in use; `inspect_asm()` works on those not from the cache
_machine_code: list[Any] = []  # keeps the code alive, since calls hold only its address
compile_listeners: list[Callable[[], object]] = []  # are called, on any thread, when a kernel is not in the cache
_unfinished: list["_Variant"] = []
_compilers = Compilers()


def inline(function: Function) -> Function:
    """Make a small helper that is always inlined into the kernels that call it."""
    return cast(Function, numba.njit(function, forceinline=True, **internals.HELPER_OPTIONS))


def routine(function: Function) -> Function:
    """Make a larger helper that kernels call, typically once a row."""
    return cast(Function, numba.njit(function, **internals.HELPER_OPTIONS))


class Kernel:
    """A function whose last arguments are `start` and `stop`, compiled on first use for each combination of dtypes.

    Arrays arrive as `Rows`, so whether one is read-only or has padded rows causes no further compile.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._variants: dict[Hashable, _Variant] = {}
        self.__doc__, self.__module__ = function.__doc__, function.__module__

    def __reduce__(self) -> str:
        return self._function.__qualname__

    def __call__(self, *arguments: Any) -> int:
        return self.bind(*arguments[:-2])(*arguments[-2:])

    def bind(self, *arguments: Any) -> "Call":
        """Fix all the arguments but `start` and `stop`, and begin to compile the kernel for their types if need be.

        So kernels that are bound before any of them runs compile side by side.
        """
        block = Block(arguments)
        if block.kind not in self._variants:
            with internals.compiler_lock:
                if block.kind not in self._variants:
                    variant = self._variants[block.kind] = _Variant(self._function, block.kind)
                    if not variant.load():
                        _begin_compiling(self, variant)
        return Call(self._variants[block.kind], block)


class _Variant:
    """A kernel's machine code for one kind of arguments, and its place in the cache."""

    def __init__(self, function: Callable[..., Any], kind: Any) -> None:
        modules = {__name__}
        # A name of its own gives each variant its own symbols and cache file, so neither can be mixed up.
        name = f"{function.__name__}_{digest(repr(describe((function, kind), modules)).encode())}"
        self.kind, self.address = kind, 0
        self._dispatcher = _entry_dispatcher(function, kind, name)
        self.cache = internals.DiskCache(self._dispatcher, ENTRY_TYPES, source_digest(modules))

    def load(self) -> bool:
        """Take the code from the cache, and return whether it was there."""
        if compiled := self.cache.load():
            self._keep(compiled)
        return compiled is not None

    def compile(self) -> None:
        """Compile the code on this thread, and save it."""
        with _garbage_collection_paused():
            _check_numba()  # a cached kernel needs no check: the same Numba passed it before the kernel was saved
            compiled = internals.compile_now(self._dispatcher, ENTRY_TYPES)
        self.cache.save(compiled)
        self._keep(compiled)

    def _keep(self, compiled: Any) -> None:
        dispatchers.append(self._dispatcher)
        _machine_code.append(compiled)
        self.address = internals.address_of_code(compiled)


class Call:
    """A kernel's machine code together with its arguments, ready to run on any strip of rows."""

    def __init__(self, variant: _Variant, block: Block) -> None:
        self._variant = variant
        self.block = block

    @property
    def entry(self) -> int:
        """The address of the machine code, which may have to be waited for."""
        if not self._variant.address:
            finish_compiling(self._variant)
        return self._variant.address

    def __call__(self, start: int, stop: int) -> int:
        result = _Result()
        _entry_at(self.entry)(result, result, self.block.address, start, stop)
        if result[0] == NO_MEMORY:
            raise MemoryError
        return result[0]


def _begin_compiling(kernel: Kernel, variant: _Variant) -> None:
    for listener in compile_listeners:
        listener()
    _unfinished.append(variant)
    if variant.cache.is_usable and kernel.__module__.startswith("rtfilter_kernels."):
        _compilers.submit(_compile_in_child, kernel, variant.kind)


def _compile_in_child(kernel: Kernel, kind: Any) -> None:
    _Variant(kernel._function, kind).compile()


def finish_compiling(*wanted: _Variant) -> None:
    """Wait until all kernels that have been bound can run, so that none holds up a later frame."""
    _compilers.wait()
    with internals.compiler_lock:
        variants, _unfinished[:] = [*_unfinished, *wanted], []  # one that fails is tried again only if it is wanted
        for variant in variants:
            if not (variant.address or variant.load()):
                variant.compile()


def _entry_dispatcher(function: Callable[..., Any], kind: Any, name: str) -> Any:
    """Wrap a kernel in a function that unpacks its arguments, allocates its scratch rows, runs it and frees them."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        block, start, stop = values
        body = internals.compile_now(inline(function), (*numba_type(kind), types.intp, types.intp))
        allocations: list[Any] = []
        arguments = unpack(context, builder, kind, words_at(builder, block), allocations)
        result = internals.stack_variable(builder, WORD)
        builder.store(WORD(NO_MEMORY), result)
        allocated = ir.IntType(1)(1)
        for memory in allocations:
            allocated = builder.and_(allocated, builder.icmp_unsigned("!=", memory, memory.type(None)))
        with builder.if_then(allocated):
            value = internals.emit_call(
                context, builder, body, [*internals.unpack_tuple(builder, arguments), start, stop]
            )
            builder.store(value if value.type == WORD else WORD(0), result)
        for memory in allocations:
            call_llvm(builder, "PyMem_RawFree", ir.VoidType(), memory)
        return builder.load(result)

    run = extending.intrinsic(lambda _, block, start, stop: (types.intp(block, start, stop), emit))

    def entry(block: int, start: int, stop: int) -> int:
        return run(block, start, stop)

    entry.__name__ = function.__name__
    entry.__qualname__ = name
    return numba.njit(entry, **internals.KERNEL_OPTIONS)


@contextlib.contextmanager
def _garbage_collection_paused() -> Iterator[None]:
    """Pause the collector. A compile makes so many objects that searching them takes a good part of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@functools.cache
def _check_numba() -> None:
    """Switch off each compile shortcut that does not fit the installed Numba, or raise if no kernel works with it."""
    if numba.config.DISABLE_JIT:
        raise RuntimeError("rtfilter's kernels cannot run as plain Python; unset NUMBA_DISABLE_JIT")
    if _self_test() is None:
        return
    candidates = sorted(internals.shortcuts)
    internals.shortcuts.clear()
    if error := _self_test():
        raise RuntimeError(internals.unsupported_message(error)) from error
    for shortcut in candidates:
        internals.shortcuts.add(shortcut)
        if _self_test():
            internals.shortcuts.remove(shortcut)


def _self_test() -> Exception | None:
    """Compile and run a tiny kernel, and return what went wrong, if anything.

    It covers the calling convention, a helper, rows, scratch rows, vector arithmetic, rounding and a partial vector.
    """

    @routine
    def scale(image: Rows, gain: float, rows: Rows) -> None:
        store(rows[0], 0, read(image[1], 0, image.samples))
        store(rows[0], 0, load(rows[0], 0) * gain)

    def self_test(image: Rows, gain: float, rows: Rows, start: int, stop: int) -> int:
        scale(image, gain, rows)
        write(image[start], 0, stop, load(rows[0], 0))
        return image.height + image.channels

    try:
        image = np.array([[9, 9, 9, 9], [1, 3, 200, 7]], np.uint8)
        block = Block((image, 1.5, scratch(1, LANES, np.float32)))
        compiled = internals.compile_now(_entry_dispatcher(self_test, block.kind, "self_test"), ENTRY_TYPES)
        _machine_code.append(compiled)
        result = _Result()
        Entry(internals.address_of_code(compiled))(result, result, block.address, 0, 3)
        outcome = result[0], image[0].tolist()
    except Exception as error:
        return error
    return None if outcome == (3, [2, 4, 255, 9]) else ArithmeticError(f"a test kernel wrongly gave {outcome}")
