"""The engine compiles and caches kernels, passes their arguments, and gives them rows of memory and SIMD vectors."""
