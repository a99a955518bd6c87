"""The `temporal` and `motion` methods."""
