"""Name the files into which `--segment` cuts a recording, and delete the oldest for `--keep`."""

import datetime
import math
import re
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from rtfilter.errors import RtfilterError

_ELAPSED = r"-\d{3,}h\d\dm\d\d(\.\d{3})?s"
TOLERANCE_SECONDS = 1e-3  # a frame whose timestamp was rounded down still starts its segment


def segment_index(time: float, seconds: float) -> int:
    """Return the number of the segment that holds a frame of this time."""
    return math.floor((time + TOLERANCE_SECONDS) / seconds)


def earlier_segments(path: Path) -> list[Path]:
    """Return the files whose names a recording from a file would use. Those of a live source hold the date."""
    pattern = re.compile(re.escape(path.stem) + _ELAPSED + re.escape(path.suffix))
    with suppress(OSError):
        return sorted(each for each in path.parent.iterdir() if pattern.fullmatch(each.name))
    return []


def create(path: Path, *, overwrite: bool) -> BinaryIO:
    """Create a file to record to, or raise RtfilterError."""
    try:
        return path.open("wb" if overwrite else "xb", buffering=0)
    except OSError as error:
        raise RtfilterError(f"cannot record to {path}: {error.strerror}; choose a folder you can write to") from error


class Segments:
    """The files of one recording. Each is named by the video's time at its start, so that they sort in order.

    For a live source that is the date and time in UTC, which no change of the clocks upsets.
    """

    def __init__(self, path: Path, seconds: float, keep: int | None, *, is_live: bool, overwrite: bool) -> None:
        self._path = path
        self._seconds = seconds
        self._keep = keep
        self._overwrite = overwrite
        self._started_at = datetime.datetime.now(datetime.UTC).replace(microsecond=0) if is_live else None
        self._index: int | None = None
        self._made: deque[Path] = deque()

    def is_due(self, time: float) -> bool:
        """Return whether a frame of this time belongs in a new file."""
        return segment_index(time, self._seconds) != self._index

    def start(self, time: float) -> Path:
        """Create the empty file for a frame of this time, and delete the oldest that this object has made."""
        self._index = segment_index(time, self._seconds)
        path = self._path_at(self._index * self._seconds)
        while self._started_at and path.exists():  # the last run began a file within the same second
            self._started_at += datetime.timedelta(seconds=1)
            path = self._path_at(self._index * self._seconds)
        create(path, overwrite=self._overwrite).close()
        if self._keep:
            self._made.append(path)
            if len(self._made) > self._keep:
                with suppress(OSError):  # the user may have moved it, or be playing it
                    self._made.popleft().unlink()
        return path

    def _path_at(self, time: float) -> Path:
        return self._path.with_name(f"{self._path.stem}-{self._label(time)}{self._path.suffix}")

    def _label(self, time: float) -> str:
        seconds, milliseconds = divmod(round(time * 1000), 1000)
        fraction = f".{milliseconds:03}" if self._seconds % 1 else ""
        if self._started_at:
            return f"{self._started_at + datetime.timedelta(seconds=seconds):%Y%m%dT%H%M%S}{fraction}Z"
        return f"{seconds // 3600:03}h{seconds // 60 % 60:02}m{seconds % 60:02}{fraction}s"
