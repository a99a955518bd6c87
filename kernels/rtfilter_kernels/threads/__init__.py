"""Running kernels on several threads."""
