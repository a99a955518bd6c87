"""Convert the caller's images to planes and back.

The way back adds to the image what the filter changed in the planes, so that the round trip itself loses nothing.
"""

from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.memory import load, prefetch, read, read_channels, store, write, write_channels
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast, holds_floats, is_finite, where
from rtfilter_kernels.engine.vector import LANES, Vector

Planes = tuple[Rows, Rows, Rows]


@inline
def _mix(weights: Row, a: Vector, b: Vector, c: Vector) -> Vector:
    return a * weights[0] + b * weights[1] + c * weights[2]


@inline
def _change(before: Row, after: Row, x: int, like: Rows) -> Vector:
    """Return what the filter has changed in a plane, or 0 where a sample is not finite."""
    if not holds_floats(before):
        return cast(load(after, x), like) - cast(load(before, x), like)
    change = cast(load(after, x) - load(before, x), like)
    return where(is_finite(change), change, 0)


@Kernel
def split_colour(image: Rows, planes: Planes, matrix: Rows, start: int, stop: int) -> None:
    """Convert an interleaved colour image to luma and two chroma planes.

    Each row of `matrix` has the weights of the middle channel minus black and of the other two minus the middle, then
    an offset, then black. Taking differences first keeps grey exactly grey.
    """
    luma, blue, red = matrix[0], matrix[1], matrix[2]
    for y in range(start, stop):
        row, outs = image[y], (planes[0][y], planes[1][y], planes[2][y])
        for x in range(0, planes[0].samples, LANES):
            pixel = read_channels(image, row, x * image.channels, image.samples)
            prefetch((image[y + 1],), x * image.channels)
            prefetch((planes[0][y + 1], planes[1][y + 1], planes[2][y + 1]), x)
            green = cast(pixel[1], matrix)
            first, last = cast(pixel[0], matrix) - green, cast(pixel[2], matrix) - green
            store(outs[0], x, _mix(luma, green - luma[4] if holds_floats(image) else green, first, last))
            store(outs[1], x, first * blue[1] + (last * blue[2] + blue[3]))
            store(outs[2], x, first * red[1] + (last * red[2] + red[3]))


@Kernel
def join_colour(
    image: Rows, out: Rows, before: Planes, after: Planes, matrix: Rows, is_exact: int, start: int, stop: int
) -> None:
    """Convert luma and chroma back to an interleaved image, by the inverse `matrix`.

    Alpha comes from `image`. If the planes are so much finer than that as to lose nothing (`is_exact`), `before` need
    not be read.
    """
    for y in range(start, stop):
        row, target = image[y], out[y]
        old, new = (before[0][y], before[1][y], before[2][y]), (after[0][y], after[1][y], after[2][y])
        for x in range(0, before[0].samples, LANES):
            prefetch((after[0][y + 1], after[1][y + 1], after[2][y + 1]), x)
            prefetch((out[y + 1],), x * image.channels)
            if is_exact:
                luma, blue = cast(load(new[0], x), matrix), cast(load(new[1], x), matrix)
                red = cast(load(new[2], x), matrix)
            else:
                luma, blue = _change(old[0], new[0], x, matrix), _change(old[1], new[1], x, matrix)
                red = _change(old[2], new[2], x, matrix)
            a, b, c = (
                _mix(matrix[0], luma, blue, red),
                _mix(matrix[1], luma, blue, red),
                _mix(matrix[2], luma, blue, red),
            )
            pixel = read_channels(image, row, x * image.channels, image.samples)
            if not is_exact:
                a, b, c = cast(pixel[0], matrix) + a, cast(pixel[1], matrix) + b, cast(pixel[2], matrix) + c
            write_channels(image, target, x * image.channels, image.samples, (a, b, c, pixel[-1]))


@Kernel
def scale_plane(source: Rows, plane: Rows, line: Rows, start: int, stop: int) -> None:
    """Convert a plane to a filter's units. `line` holds the black level and the gain."""
    black, gain = line[0][0], line[0][1]
    for y in range(start, stop):
        for x in range(0, source.samples, LANES):
            store(plane[y], x, (cast(read(source[y], x, source.samples), line) - black) * gain)


@Kernel
def change_plane(source: Rows, out: Rows, before: Rows, after: Rows, line: Rows, start: int, stop: int) -> None:
    """Add the change in a plane to its source, in the source's units."""
    scale = 1 / line[0][1]
    for y in range(start, stop):
        for x in range(0, source.samples, LANES):
            prefetch((before[y + 1], after[y + 1]), x)
            pixel = cast(read(source[y], x, source.samples), line)
            write(out[y], x, source.samples, pixel + _change(before[y], after[y], x, line) * scale)
