"""Evaluate the layers of the noise network. Arrays have a row for each region, and a multiple of LANES columns."""

from rtfilter_kernels.engine.jit import Kernel
from rtfilter_kernels.engine.memory import load, store
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.simd import cast
from rtfilter_kernels.engine.vector import LANES

BATCH = 6  # regions that share each load of the weights; with fewer, each sum waits for its last step


@Kernel
def dense(inputs: Rows, weights: Rows, bias: Rows, least: float, out: Rows, start: int, stop: int) -> None:
    """Compute a fully connected layer: out = max(inputs @ weights + bias, least)."""
    last = stop - 1
    for i in range(start, stop, BATCH):
        rows = i, min(i + 1, last), min(i + 2, last), min(i + 3, last), min(i + 4, last), min(i + 5, last)
        for x in range(0, weights.samples, LANES):
            a = b = c = d = e = f = load(bias[0], x)
            for k in range(weights.height):
                weight = load(weights[k], x)
                a, b = a + weight * inputs[rows[0]][k], b + weight * inputs[rows[1]][k]
                c, d = c + weight * inputs[rows[2]][k], d + weight * inputs[rows[3]][k]
                e, f = e + weight * inputs[rows[4]][k], f + weight * inputs[rows[5]][k]
            sums = a, b, c, d, e, f
            for index in range(BATCH):
                store(out[rows[index]], x, max(sums[index], least))


@Kernel
def pool(values: Rows, across: int, nearby: Rows, overall: Rows, start: int, stop: int) -> None:
    """Compute the mean of the 3x3 regions around each, repeating the border, and that of all. Strips are columns."""
    down = values.height // across
    for x in range(start, stop, LANES):
        total = cast(0, values)
        for i in range(down):
            above, here, below = max(i - 1, 0) * across, i * across, min(i + 1, down - 1) * across
            before = middle = load(values[above], x) + load(values[here], x) + load(values[below], x)
            for j in range(across):
                k = min(j + 1, across - 1)
                after = load(values[above + k], x) + load(values[here + k], x) + load(values[below + k], x)
                store(nearby[here + j], x, (before + middle + after) * (1 / 9))
                total += load(values[here + j], x)
                before, middle = middle, after
        store(overall[0], x, total * (1 / values.height))
