"""`temporal` and `motion`: `stream` lists their stages, and each stage has a module."""
