"""Save pictures in the current folder, under names that replace no file."""

import os
import time
from itertools import count
from pathlib import Path

import PIL.Image

from rtfilter.errors import RtfilterError
from rtfilter.live.frames import BgrImage

FAST_COMPRESSION = 1  # the window stands still meanwhile, and noise hardly compresses anyway


def timestamped_stem() -> str:
    """Return a file name, without its suffix, that holds the present date and time."""
    return time.strftime("rtfilter-%Y%m%d-%H%M%S")


def unused_name(stem: str, suffix: str) -> Path:
    """Return the first of `stem`, `stem`-2, `stem`-3 and so on that, with `suffix`, names no existing file."""
    names = (f"{stem}{suffix}" if number == 1 else f"{stem}-{number}{suffix}" for number in count(1))
    return next(path for path in map(Path, names) if not os.path.lexists(path))


def save_png(picture: BgrImage, stem: str) -> Path:
    """Save a picture as a new PNG file named after `stem`, and return its path."""
    path = unused_name(stem, ".png")
    try:
        PIL.Image.fromarray(picture[..., ::-1]).save(path, compress_level=FAST_COMPRESSION)
    except OSError as error:
        raise RtfilterError(f"cannot write {path}: {error.strerror}. Run from a folder you can write to") from error
    return path
