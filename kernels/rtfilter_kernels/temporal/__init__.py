"""The kernels of `temporal`, `motion` and `best`. docs/architecture.md has a glossary of their terms."""
