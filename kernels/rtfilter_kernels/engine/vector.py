"""Define a Numba type that holds LANES samples and supports the arithmetic of a number.

Kernels use vectors explicitly, so no inner loop depends on the auto-vectoriser. LLVM maps a vector to
whatever registers the machine has. A number combined with a vector takes the vector's dtype,
and no operation widens its result.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model

from rtfilter_kernels.engine.numba_internals import CPU_FEATURES, declare_function, type_function

LANES = 16  # one AVX-512 register of float32, two of AVX2, four of NEON
# The lanes for kernels that hold a dozen vectors or more at once. Without AVX-512, so many of LANES would spill.
NATIVE_LANES = LANES if "+avx512f" in CPU_FEATURES else LANES // 2

Vector: TypeAlias = Any
Emitter: TypeAlias = Callable[..., Any]  # (builder, dtype, *LLVM values) -> LLVM value


class VectorType(types.Type):
    """The Numba type of a vector of `lanes` samples of one dtype."""

    def __init__(self, dtype: Any, lanes: int = LANES) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"Vector({dtype}, {lanes})")


MASK = VectorType(types.boolean)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    """The layout of a vector in compiled code, which is LLVM's own vector type."""

    def __init__(self, manager: Any, vector_type: VectorType) -> None:
        element = manager.lookup(vector_type.dtype).get_value_type()
        super().__init__(manager, vector_type, ir.VectorType(element, vector_type.lanes))


def has_feature(name: str) -> bool:
    """Return whether the CPU that Numba compiles for has an instruction set, such as `avx2`."""
    return f"+{name}" in CPU_FEATURES


def is_float(dtype: Any) -> bool:
    return isinstance(dtype, types.Float)


def shuffle(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    """Emit a vector of the given lanes, which are numbered through `first` and then `second`."""
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(list(lanes)))


def broadcast(builder: Any, value: Any, lanes: int = LANES) -> Any:
    """Emit a vector that holds `value` in every lane."""
    vector = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, ir.IntType(32)(0))
    return shuffle(builder, vector, vector, [0] * lanes)


def as_vector(context: Any, builder: Any, value: Any, value_type: Any, dtype: Any, lanes: int = LANES) -> Any:
    """Emit a number as a vector of `dtype`. A value that is already a vector is returned unchanged."""
    if isinstance(value_type, VectorType):
        return value
    return broadcast(builder, context.cast(builder, value, value_type, dtype), lanes)


def call_llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Emit a call to the LLVM intrinsic or C function `name`, which returns the type `result`."""
    function_type = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(declare_function(builder.module, function_type, name), arguments)


def llvm_suffix(vector: Any) -> str:
    """Return the part of an LLVM intrinsic's name that stands for a vector type, such as `v16f32`."""
    return f"v{vector.count}{vector.element.intrinsic_name}"


def lanewise(builder: Any, name: str, *arguments: Any) -> Any:
    """Emit a call to an LLVM intrinsic whose result has the type of its first argument."""
    return call_llvm(builder, f"llvm.{name}.{llvm_suffix(arguments[0].type)}", arguments[0].type, *arguments)


def _define(functions: Sequence[Any], emit: Emitter, *, operands: int = 2, gives_mask: bool = False) -> None:
    """Let kernels apply Python's operators or built-in `functions` to vectors, with the code that `emit` generates."""

    def signature_for(*arguments: Any) -> Any:
        vectors = {argument for argument in arguments if isinstance(argument, VectorType)}
        if len(vectors) != 1 or len(arguments) != operands:
            return None
        vector = vectors.pop()
        result = VectorType(types.boolean, vector.lanes) if gives_mask else vector
        return result(*map(types.unliteral, arguments))

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        dtype, lanes = next((kind.dtype, kind.lanes) for kind in signature.args if isinstance(kind, VectorType))
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, dtype, *(as_vector(context, builder, value, kind, dtype, lanes) for value, kind in pairs))

    pairings = [(VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)]
    for function in functions:
        type_function(function, signature_for)
        for pairing in pairings if operands == 2 else [(VectorType,)]:
            lower_builtin(function, *pairing)(lower)


def arithmetic(name: str) -> Emitter:
    """Return the emitter for "add", "sub", "mul" or "div"."""

    def emit(builder: Any, dtype: Any, *values: Any) -> Any:
        if is_float(dtype):  # "contract" allows fused multiply-add and nothing else
            return getattr(builder, f"f{name}")(*values, flags=["contract"])
        return getattr(builder, name)(*values)

    return emit


def comparison(symbol: str) -> Emitter:
    """Return the emitter for a comparison such as "<". It gives a mask, which is false where an operand is NaN."""

    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        if is_float(dtype):
            return builder.fcmp_ordered(symbol, left, right)
        return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(symbol, left, right)

    return emit


def extreme(symbol: str) -> Emitter:
    """Return the emitter for `min` ("<") or `max` (">").

    Where either operand is NaN the result is the second, which makes each a single instruction on x86.
    """
    return lambda builder, dtype, a, b: builder.select(comparison(symbol)(builder, dtype, a, b), a, b)


def _negate(builder: Any, dtype: Any, value: Any) -> Any:
    return builder.fneg(value) if is_float(dtype) else builder.sub(value.type(None), value)


def _absolute(builder: Any, dtype: Any, value: Any) -> Any:
    return lanewise(builder, "fabs", value) if is_float(dtype) else lanewise(builder, "abs", value, ir.IntType(1)(0))


_define([operator.add, operator.iadd], arithmetic("add"))
_define([operator.sub, operator.isub], arithmetic("sub"))
_define([operator.mul, operator.imul], arithmetic("mul"))
_define([operator.truediv, operator.itruediv], arithmetic("div"))
_define([operator.and_], lambda builder, _, a, b: builder.and_(a, b))
_define([operator.lshift], lambda builder, _, a, b: builder.shl(a, b))
_define([operator.rshift], lambda builder, dtype, a, b: (builder.ashr if dtype.signed else builder.lshr)(a, b))
_define([min], extreme("<"))
_define([max], extreme(">"))
_define([operator.neg], _negate, operands=1)
_define([abs], _absolute, operands=1)
for _function, _symbol in ((operator.lt, "<"), (operator.le, "<="), (operator.gt, ">"), (operator.ge, ">=")):
    _define([_function], comparison(_symbol), gives_mask=True)
