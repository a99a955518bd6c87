"""Make an output appear under its name only when it is complete."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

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
        temporary.replace(target)
    finally:
        with suppress(OSError):
            temporary.unlink()
