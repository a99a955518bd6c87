"""This package runs kernels on a pool of threads that sleep between frames."""
