"""Make an output appear under its name only when it is complete."""

import io
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

from rtfilter.errors import RtfilterError


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Raise RtfilterError if `path` exists and may not be overwritten."""
    if path.exists() and not overwrite:
        raise RtfilterError(f"{path} exists; add --overwrite to replace it")


@contextmanager
def atomic_output(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary file beside `path`, which is renamed to `path` on success and removed otherwise."""
    refuse_existing(path, overwrite)
    target = path.resolve()  # Write through a link rather than over it.
    if not target.parent.is_dir():
        raise RtfilterError(f"cannot write {path}: there is no folder {target.parent}; make it first")
    temporary = target.with_name(f".rtfilter-{secrets.token_hex(6)}.part")
    try:
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())  # A full disk may show only now.
        refuse_existing(path, overwrite)
        with suppress(OSError):
            shutil.copymode(target, temporary)
        try:
            temporary.replace(target)
        except PermissionError as error:  # Windows does not replace a file that a player holds.
            spare = temporary.rename(target.with_stem(f"{target.stem}-{secrets.token_hex(3)}"))
            raise RtfilterError(
                f"cannot replace {path}, which may be open in another program; the result is {spare}"
            ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


class _NoDescriptor(io.RawIOBase):
    """Passes writes on to a file, and does not tell that file's descriptor."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.name, self.mode = file.name, file.mode

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        return self._file.write(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)


@contextmanager
def open_for_library(path: Path) -> Iterator[IO[bytes]]:
    """Open a file for an image library to write.

    Given a descriptor, NumPy and Pillow write to it themselves. They then miss it if a full disk takes only a part of
    the last block, and otherwise do not say why a write has failed.
    """
    with path.open("wb") as file:
        yield cast(IO[bytes], _NoDescriptor(file))
