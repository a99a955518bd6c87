"""Name and create the files of a recording, and delete the oldest to keep to a limit. No other code does either."""

import itertools
import os
import re
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from threading import Lock
from typing import BinaryIO

from rtfilter.errors import RtfilterError
from rtfilter.live.config import OutputConfig
from rtfilter.live.failures import RefusedError
from rtfilter.live.snapshots import numbered

HANDOVER_SECONDS = 3.0  # for an output that is finishing to let go of its names
BUMP_SECONDS = 60  # more than a name is ever put ahead because it was taken
RESERVE_BYTES, RESERVE_SHARE = 2 * 10**9, 0.1  # A recording with a limit leaves the less of these free on its disk.
_DATED = r"-\d{8}T\d{6}(\.\d{3})?Z"
_ELAPSED = r"-\d{3,}h\d\dm\d\d(\.\d{3})?s"

# Of all cameras in this process, by real paths.
_claims = defaultdict[str, Lock](Lock)
_recorded = dict[str, object]()


def begin_run() -> None:
    """Let what has been recorded so far count as an earlier run's."""
    _recorded.clear()


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Hold a playlist's name, or a pattern of segments, so that no other output writes or deletes those files."""
    claim = _claims[os.path.normcase(os.path.realpath(path))]
    if not claim.acquire(timeout=HANDOVER_SECONDS):
        raise RtfilterError("another camera's output has that name; give each its own")
    try:
        yield
    finally:
        claim.release()


def create_whole(path: Path, *, overwrite: bool) -> BinaryIO:
    """Create a recording's file. If its name is taken, or has been used in this run, it gets a number."""
    for each in numbered(path):
        if _recorded.setdefault(real := os.path.realpath(each), ticket := object()) is ticket:
            try:
                return each.open("wb" if overwrite and each == path else "xb", buffering=0)
            except OSError as error:
                del _recorded[real]
                if not isinstance(error, FileExistsError):
                    raise
    raise AssertionError


def discard_if_empty(path: Path) -> None:
    """Delete a file that got nothing, as on a full disk, so that it neither takes a name nor counts for `--keep`."""
    with suppress(OSError):
        if path.is_file() and not path.stat().st_size:
            _recorded.pop(os.path.realpath(path), None)
            path.unlink()


def create_segment(path: Path, config: OutputConfig, start: float, date: float | None, limit: int = 0) -> BinaryIO:
    """Make room for the segment that starts at this date in UTC, or else at this time of a file, and create it.

    With a `limit` in bytes, the folder is made if need be.
    """

    def path_at(moment: float) -> Path:
        seconds, milliseconds = divmod(round(1000 * moment), 1000)
        fraction = f".{milliseconds:03}" if (config.segment or 0) % 1 else ""
        if date is None:
            return path.with_stem(
                f"{path.stem}-{seconds // 3600:03}h{seconds // 60 % 60:02}m{seconds % 60:02}{fraction}s"
            )
        return path.with_stem(f"{path.stem}-{datetime.fromtimestamp(seconds, UTC):%Y%m%dT%H%M%S}{fraction}Z")

    if limit:
        path.parent.mkdir(parents=True, exist_ok=True)
    if config.keep or limit:
        # Files that are dated ahead were made before the clock was put back, and so are older than the rest.
        present = path_at((start if date is None else date) + BUMP_SECONDS)
        found = sorted(segments_of(path, is_dated=date is not None), key=lambda each: each <= present)
        for old in found[: 1 - config.keep or None] if config.keep else _beyond(found, limit, missing_room(path)):
            with suppress(OSError):  # the user may be playing it
                old.unlink()
    if date is None:
        return create_whole(path_at(start), overwrite=config.overwrite)
    for later in itertools.count():  # a file of an earlier run may have begun within the same second
        with suppress(FileExistsError):
            return path_at(date + later).open("xb", buffering=0)
    raise AssertionError


def missing_room(path: Path) -> int:
    """Return the bytes by which a file's disk lacks its reserve. Raise RtfilterError if half of that has gone.

    Then something else is filling the disk, and deleting recordings would only let it go on.
    """
    total, _, free = shutil.disk_usage(path.parent)
    reserve = min(RESERVE_BYTES, round(RESERVE_SHARE * total))
    if free < reserve / 2:
        raise RtfilterError("its disk is nearly full; free some space on it")
    return reserve - free


def _beyond(segments: list[Path], limit: int, missing: int) -> Iterator[Path]:
    """Yield the oldest segments, until one more like the last fits both the limit and the disk. The last stays."""
    sizes = [size_of(each) for each in segments]
    excess = max(sum(sizes) - limit, missing) + sum(sizes[-1:])
    for segment, size in zip(segments[:-1], sizes, strict=False):
        if excess > 0:
            yield segment
        excess -= size


def size_of(path: Path) -> int:
    """Return a file's size, or 0 if it has just been taken away."""
    with suppress(OSError):
        return path.stat().st_size
    return 0


def date_of(segment: Path) -> float:
    """Return the date at which a dated segment begins."""
    return datetime.fromisoformat(segment.stem.rpartition("-")[2]).timestamp()


def segments_of(path: Path, *, is_dated: bool) -> list[Path]:
    """Return the files in the folder whose names have exactly this output's pattern, the oldest first."""
    pattern = re.compile(re.escape(path.stem) + (_DATED if is_dated else _ELAPSED) + re.escape(path.suffix))
    return sorted(each for each in path.parent.iterdir() if pattern.fullmatch(each.name))


def clear_playlist(path: Path, *, overwrite: bool) -> None:
    """Make way for a new playlist. Only one of our own is replaced, and one that holds a whole video only if asked."""
    if not os.path.lexists(path):
        return
    lines = path.read_text("utf-8", "replace").splitlines()
    ours = [_segment_match(path, each) for each in lines if each[:1] not in "#"]
    if lines and not (ours and all(ours)):
        raise RefusedError("it is a playlist that rtfilter has not made, and so never replaces; choose another name")
    if "#EXT-X-PLAYLIST-TYPE:EVENT" in lines:
        if not overwrite or os.path.realpath(path) in _recorded:
            raise RefusedError("it holds an earlier recording; choose another name, or pass --overwrite")
    elif numbers := [int(each[1]) for each in ours if each]:  # the last seconds of a live stream, and one to each side
        delete_segments(path, lambda number: numbers[0] - 1 <= number <= numbers[-1] + 1)
    _recorded[os.path.realpath(path)] = object()


def delete_segments(playlist: Path, is_ours: Callable[[int], bool]) -> None:
    """Delete the segments of a playlist that have certain numbers."""
    for each in playlist.parent.iterdir():
        if (match := _segment_match(playlist, each.name)) and is_ours(int(match[1])):
            each.unlink(missing_ok=True)


def _segment_match(playlist: Path, name: str) -> re.Match[str] | None:
    """Match the name of one of a playlist's segments. The group is its number."""
    return re.fullmatch(re.escape(playlist.stem) + r"-(\d{10,})\.ts", name)
