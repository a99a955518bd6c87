"""Kernels for the methods that work through time: pyramid, motion, noise and gains."""
