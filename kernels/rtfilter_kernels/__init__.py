"""Numba loops for rtfilter: rows in, rows out, with no checks and no I/O. Not a public interface."""
