"""Save pictures in the current folder, under names that replace no file."""

import os
import time
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from rtfilter.core.images import Image
from rtfilter.errors import RtfilterError

FAST_COMPRESSION = 1  # the window stands still meanwhile, and noise hardly compresses anyway


def timestamped_stem() -> str:
    """Return a file name, without its suffix, that holds the present date and time."""
    return time.strftime("rtfilter-%Y%m%d-%H%M%S")


def numbered(path: Path) -> Iterator[Path]:
    """Yield a path, and then the same with -2, -3 and so on after its stem."""
    return (path if number == 1 else path.with_stem(f"{path.stem}-{number}") for number in count(1))


def save_png(picture: Image, stem: str) -> Path:
    """Save a picture as a new PNG file named after `stem`, and return its path."""
    import PIL.Image

    path = next(each for each in numbered(Path(f"{stem}.png")) if not os.path.lexists(each))
    try:
        PIL.Image.fromarray(picture[..., ::-1]).save(path, compress_level=FAST_COMPRESSION)
    except OSError as error:
        raise RtfilterError(f"cannot write {path}: {error.strerror}. Run from a folder you can write to") from error
    return path
