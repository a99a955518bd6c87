"""Find the clips that files, folders and arrays hold, and pair noisy ones with their references."""

import itertools
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtfilter.comparison.clip import Clip
from rtfilter.comparison.reading import clip_of_array, read_files
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.media import endpoints
from rtfilter.media.images.formats import BY_EXTENSION, ImageFormat
from rtfilter.media.images.reading import open_images
from rtfilter.media.request import Warn

BUILT_IN_SIZE, BUILT_IN_FRAMES = (320, 180), 20  # small, so that FFmpeg's filters are tuned in seconds
_NUMBER = re.compile("([0-9]+)")


class Source(NamedTuple):
    """A clip that has not been read yet. `read(frames, warn)` gives it, or one for each band or channel of a stack."""

    name: str
    read: Callable[[int | None, Warn], list[Clip]]
    key: str  # shared with its reference: its name, or its path within a folder that was given, without an extension
    is_in_folder: bool = False  # whether it was found there, and not named itself
    is_pipe: bool = False  # and so can be read only once


def find_sources(given: Any, stills: bool, warn: Warn) -> list[Source]:
    """Return the sources for a path, an array, a list of these, or a mapping from names to them."""
    if isinstance(given, Mapping):
        named = list(given.items())
    else:
        items = [given] if isinstance(given, str | os.PathLike | np.ndarray | Clip) else list(given or ())
        named = [
            (os.fspath(item) if isinstance(item, str | os.PathLike) else f"clip {number}", item)
            for number, item in enumerate(items, 1)
        ]
    sources = [source for name, item in named for source in _sources_of(str(name), item, stills, warn)]
    short = [Path(source.name).name or source.name for source in sources]
    if len(set(short)) == len(short) and not isinstance(given, Mapping):
        sources = [source._replace(name=name) for source, name in zip(sources, short, strict=True)]
    return sources or [Source("built-in", _built_in, "built-in")]


def match_references(sources: list[Source], references: list[Source], warn: Warn) -> list[Source]:
    """Return each source's reference: the only one, that of the same name, or else, if no name is shared, in order."""
    if len(references) == 1 and (len(sources) == 1 or not references[0].is_in_folder):
        return references * len(sources)
    by_key = {each.key: each for each in references}
    unmatched = [source for source in sources if source.key not in by_key]
    if len(unmatched) == len(sources) == len(references):
        warn(
            f"no reference has a clip's name, so they are paired in order: {sources[0].name} with {references[0].name}"
        )
        return references
    if unmatched:
        raise UsageError(f"no reference has the name of {unmatched[0].name}")
    if len(by_key) < len(references):
        raise UsageError("several references have the same name, so clips cannot be matched with them")
    return [by_key[source.key] for source in sources]


def _sources_of(name: str, item: Any, stills: bool, warn: Warn) -> list[Source]:
    if not isinstance(item, str | os.PathLike):
        return _of_array(name, item, stills)
    path = endpoints.parse_endpoint(item)
    if path is None or not path.is_dir():
        endpoints.input_kind(path)  # so that a wrong name is refused before any work
        is_pipe = path is None or endpoints.is_pipe_or_device(path)
        return [Source(name, partial(read_files, [path]), Path(name).stem, is_pipe=is_pipe)]
    sources = []
    for place, files in _in_folder(path, stills, warn):
        read, within = partial(read_files, files), place.relative_to(path)
        if place == path:
            sources.append(Source(name, read, Path(name).name))
        else:
            key = within if place.is_dir() else within.with_suffix("")
            sources.append(Source(str(Path(name, within)), read, str(key), is_in_folder=True))
    if not sources:
        raise RtfilterError(f"{path} holds no videos or images")
    return sources


def _of_array(name: str, array: Any, stills: bool) -> list[Source]:
    """Return the source of a clip in memory or, with `stills`, of a picture or of each in a stack."""

    def source(name: str, clip: Clip) -> Source:
        return Source(name, lambda frames, _: [clip[:frames]], name)

    if stills and not isinstance(array, Clip) and (np.ndim(array) == 2 or np.shape(array)[2:] == (3,)):
        return [source(name, clip_of_array(name, np.asarray(array)[None]))]
    clip = array if isinstance(array, Clip) else clip_of_array(name, array)
    if not stills:
        return [source(name, clip)]
    return [source(f"{name}, picture {index + 1}", clip[index : index + 1]) for index in range(len(clip.frames))]


def _in_folder(folder: Path, stills: bool, warn: Warn) -> Iterator[tuple[Path, list[Path]]]:
    """Yield a name and the files of each clip in a folder and its subfolders.

    Single pictures whose names differ only in their numbers are the frames of one clip, which takes the folder's name
    if it is the only such clip.
    """
    groups: dict[str, list[Path]] = defaultdict(list)
    paths = sorted((path for path in folder.iterdir() if not path.name.startswith(".")), key=_natural_order)
    for path in paths:
        if path.is_file():
            groups[_NUMBER.sub("#", path.name)].append(path)
    sequences = {}
    for pattern, files in groups.items():
        count = _count_pictures(files[0])  # opening them all would take as long as reading them
        if not count:
            others = f" and {len(files) - 1} like it" * (len(files) > 1)
            warn(f"skipped {files[0]}{others}, as neither a video nor an image")
        elif count == 1 and len(files) > 1 and not stills:
            sequences[folder / pattern] = files
        else:
            yield from ((file, [file]) for file in files)
    yield from ((folder if len(sequences) == 1 else place, files) for place, files in sequences.items())
    for path in paths:
        if path.is_dir():
            yield from _in_folder(path, stills, warn)


def _natural_order(path: Path) -> list[Any]:
    """Return a key by which frame2 comes before frame10."""
    return [int(part) if index % 2 else part for index, part in enumerate(_NUMBER.split(path.name))]


def _count_pictures(path: Path) -> int:
    """Return 1 for a single picture, 2 for a video or a stack, and 0 for any other file."""
    if path.suffix.lower() in BY_EXTENSION and isinstance(kind := endpoints.input_kind(path), ImageFormat):
        with open_images(path, kind, lambda _: None) as pages:
            return 1 if pages.count == 1 else len(list(itertools.islice(pages.pages, 2)))
    if endpoints.has_media_extension(path):
        return 2
    from rtfilter.media.transcoding import open_as_video

    try:
        with open_as_video(path, lambda _: None) as video:
            return len(list(itertools.islice(video.frames(), 2)))
    except (RtfilterError, OSError):
        return 0


def _built_in(frames: int | None, _: Warn) -> list[Clip]:
    from rtfilter.live.sources.demo import draw_scene

    indices = range(BUILT_IN_FRAMES)[:frames]
    return [Clip([(draw_scene(index, *BUILT_IN_SIZE)[..., ::-1].copy(),) for index in indices])]
