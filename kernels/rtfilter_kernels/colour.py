"""Between interleaved colour and planes of luma and chroma."""

from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.memory import read, read_channels, write, write_channels
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast, holds_floats, is_finite, where
from rtfilter_kernels.engine.vector import LANES, Vector

Planes = tuple[Rows, Rows, Rows]


@inline
def _mix(weights: Row, a: Vector, b: Vector, c: Vector) -> Vector:
    return a * weights[0] + b * weights[1] + c * weights[2]


@Kernel
def to_planes(image: Rows, planes: Planes, matrix: Rows, start: int, stop: int) -> None:
    """Each row of `matrix` makes a plane: the weights of the middle channel, of the other two less it, and an offset.

    Taking differences first keeps grey exactly grey.
    """
    width = planes[0].samples
    for y in range(start, stop):
        for x in range(0, width, LANES):
            pixel = read_channels(image, image[y], x * image.channels, image.samples)
            green = cast(pixel[1], matrix)
            first, last = cast(pixel[0], matrix) - green, cast(pixel[2], matrix) - green
            write(planes[0][y], x, width, _mix(matrix[0], green, first, last) + matrix[0][3])
            write(planes[1][y], x, width, _mix(matrix[1], green, first, last) + matrix[1][3])
            write(planes[2][y], x, width, _mix(matrix[2], green, first, last) + matrix[2][3])


@inline
def _change(before: Rows, after: Rows, y: int, x: int, like: Rows) -> Vector:
    change = cast(read(after[y], x, after.samples), like) - cast(read(before[y], x, after.samples), like)
    return where(is_finite(change), change, 0) if holds_floats(before) else change


@Kernel
def add_change(image: Rows, out: Rows, before: Planes, after: Planes, matrix: Rows, start: int, stop: int) -> None:
    """Add to the image what a filter changed in its planes, so that the trip through them loses nothing."""
    for y in range(start, stop):
        for x in range(0, before[0].samples, LANES):
            luma = _change(before[0], after[0], y, x, matrix)
            blue = _change(before[1], after[1], y, x, matrix)
            red = _change(before[2], after[2], y, x, matrix)
            pixel = read_channels(image, image[y], x * image.channels, image.samples)
            changed = (
                cast(pixel[0], matrix) + _mix(matrix[0], luma, blue, red),
                cast(pixel[1], matrix) + _mix(matrix[1], luma, blue, red),
                cast(pixel[2], matrix) + _mix(matrix[2], luma, blue, red),
                pixel[-1],
            )
            write_channels(image, out[y], x * image.channels, image.samples, changed)
