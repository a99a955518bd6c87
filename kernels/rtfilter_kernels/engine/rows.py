"""Define `Rows`, the type through which kernels reach an array: rows of samples behind bare pointers.

A NumPy array of shape (height, width) or (height, width, channels), each row contiguous, arrives as `Rows`:

    rows.height, rows.channels     the channel count is a compile-time constant
    rows.samples                   width * channels
    rows[y]                        a `Row`
    row[x]                         one sample; nothing is checked and a negative x does not wrap

"""

import operator
from typing import Any, TypeAlias

from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_getattr,
    make_attribute_wrapper,
    models,
    register_model,
)

from rtfilter_kernels.engine.numba_internals import (
    BYTE_POINTER,
    struct_fields,
    struct_value,
    type_attribute,
    type_function,
)

Rows: TypeAlias = Any
Row: TypeAlias = Any


class RowsType(types.Type):
    """The Numba type of `Rows`. The dtype and the number of channels are part of the type."""

    def __init__(self, dtype: Any, channels: int) -> None:
        self.dtype = dtype
        self.channels = channels
        super().__init__(f"Rows({dtype}, {channels})")


@register_model(RowsType)
class RowsModel(models.StructModel):
    """The layout of `Rows` in compiled code: a pointer, the stride in bytes, the height and the samples in a row."""

    def __init__(self, manager: Any, rows_type: RowsType) -> None:
        sizes = [(name, types.intp) for name in ("stride", "height", "samples")]
        super().__init__(manager, rows_type, [("data", types.CPointer(rows_type.dtype)), *sizes])


make_attribute_wrapper(RowsType, "height", "height")
make_attribute_wrapper(RowsType, "samples", "samples")
type_attribute(RowsType, "channels", types.intp)


@lower_getattr(RowsType, "channels")
def _channels(context: Any, builder: Any, rows_type: RowsType, rows: Any) -> Any:
    return context.get_constant(types.intp, rows_type.channels)


def _row_at_signature(rows: Any, index: Any) -> Any:
    return types.CPointer(rows.dtype)(rows, types.intp) if isinstance(rows, RowsType) else None


type_function(operator.getitem, _row_at_signature)


@lower_builtin(operator.getitem, RowsType, types.intp)
def _row_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit `rows[y]`, which is a pointer to the row's first sample."""
    rows = struct_fields(context, builder, signature.args[0], arguments[0])
    start = builder.bitcast(rows.data, BYTE_POINTER)
    return builder.bitcast(builder.gep(start, [builder.mul(arguments[1], rows.stride)]), rows.data.type)


@intrinsic
def rows_from(typing_context: Any, rows_type: RowsType, first: Any) -> Any:
    """Return a view of the rows from `first` on, like `rows[first:]`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = struct_fields(context, builder, rows_type, arguments[0])
        rows.data = _row_at(context, builder, signature, arguments)
        rows.height = builder.sub(rows.height, arguments[1])
        return struct_value(rows)

    return rows_type(rows_type, types.intp), lower


@intrinsic
def columns_of(typing_context: Any, rows_type: RowsType, first: Any, count: Any) -> Any:
    """Return a view of `count` samples of each row, like `rows[:, first : first + count]`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = struct_fields(context, builder, rows_type, arguments[0])
        rows.data = builder.gep(rows.data, [arguments[1]])
        rows.samples = arguments[2]
        return struct_value(rows)

    return rows_type(rows_type, types.intp, types.intp), lower
