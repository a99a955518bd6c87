"""Read and write still images, multi-page files, animations and numbered files, all as sequences of `Page`.

To add a format, give it a row in `formats.FORMATS`. Then name it in `codecs.pillow._READERS` if Pillow handles it, or
else give it a module in `codecs`.
"""
