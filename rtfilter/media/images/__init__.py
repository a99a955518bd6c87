"""Read and write still images, multi-page files, animations and numbered files, all as sequences of `Page`.

To add a format, describe it in `formats`. Unless Pillow handles it, also give it a module in `codecs`.
"""
