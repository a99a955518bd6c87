"""What every kernel is built on: compilation, rows of memory and SIMD vectors."""
