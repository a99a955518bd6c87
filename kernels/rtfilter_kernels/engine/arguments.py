"""Pack a kernel's arguments into a block of 64-bit words, so that compiled code can call it as easily as Python can."""

import ctypes
import itertools
import struct
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from rtfilter_kernels.engine.numba_internals import BYTE_POINTER, struct_fields, struct_value
from rtfilter_kernels.engine.rows import RowsType
from rtfilter_kernels.engine.scratch import CACHE_LINE, Scratch
from rtfilter_kernels.engine.vector import call_llvm

WORD = ir.IntType(64)
_NO_ARRAY = np.empty((0, 0))
_Description = ctypes.c_int64 * 4  # an array's address, stride, height and samples in a row, as in `RowsModel`


class Slot:
    """A kernel argument whose array can be replaced after the kernel is bound.

    Every array that it holds must have the same dtype and number of channels, until the kernel is bound again.
    """

    def __init__(self, array: NDArray[Any], description: Any = None) -> None:
        self._description = description or _Description()
        self.address = ctypes.addressof(self._description)
        self.hold(array)

    def hold(self, array: NDArray[Any]) -> None:
        """Make `array` the one that kernels see from their next run on."""
        self.array = array
        shape = array.shape
        samples = shape[1] * shape[2] if len(shape) == 3 else shape[1]
        self._description[:] = array.ctypes.data, array.strides[0], shape[0], samples

    def release(self) -> None:
        """Let go of the array, which may be a caller's and must not stay alive with the slot."""
        self.hold(_NO_ARRAY)


class Record:
    """A kernel argument whose numbers can be changed after the kernel is bound.

    It is made from a named tuple. The kernel receives a tuple of the same class, with every field as float32.
    """

    def __init__(self, values: tuple[float, ...]) -> None:
        self.type = type(values)
        self._numbers = np.array(values, np.float32)
        self.address = self._numbers.ctypes.data

    def hold(self, values: tuple[float, ...]) -> None:
        """Make `values` the numbers that kernels see from their next run on."""
        self._numbers[:] = values


class DoubleBuffers:
    """Pairs of arrays, each behind a front and a back slot, which can all swap sides in one step."""

    def __init__(self, pairs: Sequence[tuple[NDArray[Any], NDArray[Any]]]) -> None:
        memory = (_Description * len(pairs) * 2)()
        self._words = np.ctypeslib.as_array(memory)
        self._pairs = list(pairs)
        self._exchanged = False
        self.fronts = [Slot(front, memory[0][index]) for index, (front, _) in enumerate(pairs)]
        self.backs = [Slot(back, memory[1][index]) for index, (_, back) in enumerate(pairs)]
        # With the slots' words prepared for both states, an exchange is a single copy.
        self._words_by_state = self._words.copy(), self._words[::-1].copy()

    def swap(self) -> None:
        """Swap the front and the back array of every pair."""
        self._exchanged = not self._exchanged
        self._words[...] = self._words_by_state[self._exchanged]

    def front_arrays(self) -> list[NDArray[Any]]:
        """Return the array that each front slot now gives to kernels."""
        return [pair[self._exchanged] for pair in self._pairs]

    def back_arrays(self) -> list[NDArray[Any]]:
        """Return the array that each back slot now gives to kernels."""
        return [pair[not self._exchanged] for pair in self._pairs]


class Block:
    """A kernel's arguments, packed into words at `address`.

    `kind` describes their types. Blocks of equal kind are served by the same machine code.
    """

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self._owners: list[Slot | Record] = []  # they keep the arrays alive
        words: list[int] = []
        self.kind = self._pack(arguments, words)
        self._words = (ctypes.c_int64 * len(words))(*words)
        self.address = ctypes.addressof(self._words)

    def _pack(self, value: Any, words: list[int]) -> Hashable:
        """Append the words for one argument to `words`, and return its kind."""
        if isinstance(value, np.ndarray | Slot):
            slot = value if isinstance(value, Slot) else Slot(value)
            self._owners.append(slot)
            words.append(slot.address)
            return Slot, slot.array.dtype.char, slot.array.shape[2] if slot.array.ndim == 3 else 1
        if isinstance(value, Record):
            self._owners.append(value)
            words.append(value.address)
            return Record, value.type
        if isinstance(value, Scratch):
            words += value.stride, value.height, value.samples, value.margin
            return Scratch, value.dtype.char
        if isinstance(value, tuple):
            return type(value), *[self._pack(item, words) for item in value]
        if isinstance(value, float):
            words += struct.unpack("q", struct.pack("d", value))
            return (float,)
        words.append(value)
        return (int,)


def numba_type(kind: Any) -> Any:
    """Return the Numba type with which a kernel receives an argument of this kind."""
    holder, *details = kind
    if holder is Slot or holder is Scratch:
        return RowsType(numba.from_dtype(np.dtype(details[0])), details[1] if holder is Slot else 1)
    if holder is Record:
        return types.NamedUniTuple(types.float32, len(details[0]._fields), details[0])
    if issubclass(holder, tuple):
        return types.BaseTuple.from_types([numba_type(item) for item in details], holder)
    return types.float64 if holder is float else types.intp


def unpack(context: Any, builder: Any, kind: Any, words: Iterator[Any], allocations: list[Any]) -> Any:
    """Emit code that rebuilds an argument from its packed words, and return the argument's LLVM value.

    The code allocates scratch rows. Each pointer, which is null on failure, is appended to `allocations` to be freed.
    """
    holder, *details = kind
    if holder is Slot:
        data, *sizes = itertools.islice(words_at(builder, next(words)), 4)
    elif holder is Scratch:
        *sizes, margin = (next(words) for _ in range(4))
        size = builder.add(builder.mul(sizes[0], sizes[1]), WORD(CACHE_LINE))
        allocations.append(call_llvm(builder, "PyMem_RawCalloc", BYTE_POINTER, size, WORD(1)))
        start = builder.add(builder.ptrtoint(allocations[-1], WORD), WORD(CACHE_LINE - 1))
        data = builder.add(builder.and_(start, WORD(-CACHE_LINE)), margin)
    elif holder is Record:
        numbers = builder.inttoptr(next(words), ir.FloatType().as_pointer())
        items = [builder.load(builder.gep(numbers, [WORD(index)])) for index in range(len(details[0]._fields))]
        return context.make_tuple(builder, numba_type(kind), items)
    elif issubclass(holder, tuple):
        items = [unpack(context, builder, item, words, allocations) for item in details]
        return context.make_tuple(builder, numba_type(kind), items)
    else:
        return builder.bitcast(next(words), ir.DoubleType()) if holder is float else next(words)
    rows = struct_fields(context, builder, numba_type(kind))
    rows.data = builder.inttoptr(data, rows.data.type)
    rows.stride, rows.height, rows.samples = sizes
    return struct_value(rows)


def words_at(builder: Any, address: Any) -> Iterator[Any]:
    """Emit a load of each successive word from `address` on, and yield its value."""
    pointer = builder.inttoptr(address, WORD.as_pointer())
    while True:
        yield builder.load(pointer)
        pointer = builder.gep(pointer, [WORD(1)])
