"""How kernels are compiled and cached. All JIT options live here."""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Hashable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

from rtfilter_kernels.engine.rows import RowsType
from rtfilter_kernels.engine.scratch import Scratch, ScratchType

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: NaN and infinity keep their meaning. No runtime: kernels never allocate or count references.
OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def inline(function: Function) -> Function:
    """Compile a small helper that dissolves into its callers."""
    return cast(Function, numba.njit(function, forceinline=True, no_cpython_wrapper=True, **OPTIONS))


def routine(function: Function) -> Function:
    """Compile a helper that kernels call, typically once a row."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, **OPTIONS))


class Kernel:
    """A function that Python calls, compiled on first use for each combination of dtypes.

    Arrays arrive as `Rows`, so whether one is read-only or has padded rows causes no further compile.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = cast(FunctionType, function)
        self._entries: dict[Hashable, Callable[..., Any]] = {}
        self.__doc__ = function.__doc__

    def __call__(self, *arguments: Any) -> Any:
        return self.specialise(*arguments)(*arguments)

    def specialise(self, *arguments: Any) -> Callable[..., Any]:
        """Return the machine code for arguments like these."""
        key = _type_key(arguments)
        if key not in self._entries:
            with global_compiler_lock:
                if key not in self._entries:
                    self._entries[key] = self._compile(tuple(map(_numba_type, arguments)))
        return self._entries[key]

    def _compile(self, signature: tuple[Any, ...]) -> Callable[..., Any]:
        # A name of its own gives each variant its own symbols and cache file, so neither can be mixed up.
        original = self._function
        variant = [getattr(cell.cell_contents, "__name__", cell.cell_contents) for cell in original.__closure__ or ()]
        function = FunctionType(original.__code__, original.__globals__, closure=original.__closure__)
        function.__qualname__ = f"{original.__name__}_{_digest(repr((variant, signature)).encode())}"
        dispatcher = numba.njit(function, **OPTIONS)
        with contextlib.suppress(RuntimeError, OSError):  # nowhere to write: work uncached
            dispatcher._cache = _Cache(function)
        dispatchers.append(dispatcher)
        return cast(Callable[..., Any], dispatcher.compile(signature))


dispatchers: list[Any] = []  # they own the machine code


class _Cache(FunctionCache):
    """Numba's cache, made to notice an edit to any kernel file and to survive a damaged or full disk."""

    def _index_key(self, signature: Any, codegen: Any) -> Hashable:
        return codegen.magic_tuple(), _source_digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, result)


def _type_key(value: Any) -> Any:
    kind = type(value)
    if kind is int or kind is float:
        return kind
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape[2:]
    if kind is Scratch:
        return value.dtype.char
    return tuple(map(_type_key, value)) if isinstance(value, tuple) else kind


def _numba_type(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return RowsType(numba.from_dtype(value.dtype), value.ndim, value.shape[2] if value.ndim == 3 else 1)
    if isinstance(value, Scratch):
        return ScratchType(numba.from_dtype(value.dtype))
    if isinstance(value, tuple):
        return numba.types.BaseTuple.from_types([_numba_type(item) for item in value], type(value))
    return numba.typeof(value)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@functools.cache
def _source_digest() -> str:
    return _digest(b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))))
