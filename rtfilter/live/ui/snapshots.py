"""Save pictures in the current folder."""

import os
from itertools import count
from pathlib import Path

import PIL.Image

from rtfilter.errors import RtfilterError
from rtfilter.live.frames import BgrImage

FAST_COMPRESSION = 1  # the window stands still meanwhile, and noise hardly compresses anyway


def save_png(picture: BgrImage, stem: str) -> Path:
    """Write `stem`.png, or `stem`-2.png and so on: an existing file is never replaced."""
    names = (f"{stem}.png" if number == 1 else f"{stem}-{number}.png" for number in count(1))
    path = next(path for path in map(Path, names) if not os.path.lexists(path))
    try:
        PIL.Image.fromarray(picture[..., ::-1]).save(path, compress_level=FAST_COMPRESSION)
    except OSError as error:
        raise RtfilterError(f"cannot write {path}: {error.strerror}. Run from a folder you can write to") from error
    return path
