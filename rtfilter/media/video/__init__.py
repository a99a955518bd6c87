"""Read and write video through PyAV.

`stream` defines the `Video` that passes from a reader to a writer. `reading` makes one from a container, and `writing`
encodes one into a container. `y4m` and `pages` convert one from and to Y4M and image files.
"""
