"""These kernels work on single images: local statistics, the formulas that use them, and the zed filter."""
