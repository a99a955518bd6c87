"""The Numba kernels of rtfilter. They read and write rows of samples, and do no argument checks and no I/O."""
