"""Kernels for single images: local statistics, the formulas on them, and the zed filter."""
