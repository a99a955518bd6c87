"""The Numba kernels of rtfilter. They read and write rows of samples, and do no argument checks and no I/O."""

import sys

from rtfilter_kernels.local import moments

# A release used this module path. The alias is not in `rtfilter.moved`, since a formula may import only the kernels.
sys.modules[f"{__name__}.moments"] = moments
