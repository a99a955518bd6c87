"""Numba loops for rtfilter: rows in, rows out, with no checks and no I/O."""

import sys

from rtfilter_kernels.local import moments

# Released under this name. It cannot be in `rtfilter.moved`, since a formula's file may import the kernels alone.
sys.modules[f"{__name__}.moments"] = moments
