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

from rtfilter.comparison import likeness, scenes
from rtfilter.comparison.clip import Clip
from rtfilter.comparison.reading import clip_of_array, read_files
from rtfilter.core.images import Image
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.media import endpoints
from rtfilter.media.images.formats import BY_EXTENSION, ImageFormat
from rtfilter.media.images.reading import open_images
from rtfilter.media.request import Warn

# Pictures are taken for the same if they correlate so well, and if all others lack so many times more.
LEAST_CORRELATION, LEAD = 0.8, 2
_NUMBER = re.compile("([0-9]+)")


class Source(NamedTuple):
    """A clip that has not been read yet. `read(frames, warn)` gives it, or one for each band or channel of a stack."""

    name: str
    read: Callable[[int | None, Warn], list[Clip]]
    key: str  # shared with its reference: its name, or its path within a folder that was given, without an extension
    is_in_folder: bool = False  # whether it was found there, and not named itself
    is_pipe: bool = False  # and so can be read only once


def find_sources(given: Any, stills: bool, note: Warn, *, once: bool = True) -> list[Source]:
    """Return the sources for a path, an array, a list of these, or a mapping from names to them.

    With `once`, what a folder holds under several names, through links, is returned under only one.
    """
    if isinstance(given, Mapping):
        named = list(given.items())
    else:
        items = [given] if isinstance(given, str | os.PathLike | np.ndarray | Clip) else list(given or ())
        named = [
            (os.fspath(item) if isinstance(item, str | os.PathLike) else f"clip {number}", item)
            for number, item in enumerate(items, 1)
        ]
    sources = [source for name, item in named for source in _sources_of(str(name), item, stills, note, once)]
    short = [Path(source.name).name or source.name for source in sources]
    if len(set(short)) == len(short) and not isinstance(given, Mapping):
        sources = [source._replace(name=name) for source, name in zip(sources, short, strict=True)]
    return sources or [_built_in(scenes.DEFAULT)]


def match_references(sources: list[Source], references: list[Source], frames: int | None, note: Warn) -> list[Source]:
    """Return each source's reference: the only one, that of the same name or, if no name is shared, of its picture."""
    if len(references) == 1 and (len(sources) == 1 or not references[0].is_in_folder):
        return references * len(sources)
    by_key = {each.key: each for each in references}
    unmatched = [source for source in sources if source.key not in by_key]
    if len(unmatched) == len(sources) and not any(each.is_pipe for each in (*sources, *references)):
        pictures = [_mean_picture(each, frames) for each in references]
        matches = [references[_most_alike(each.name, _mean_picture(each, frames), pictures)] for each in sources]
        pairs = ", ".join(f"{source.name} with {match.name}" for source, match in zip(sources, matches, strict=True))
        note(f"no reference has a clip's name, so they are paired by their pictures: {pairs}")
        return matches
    if unmatched:
        raise UsageError(f"no reference has the name of {unmatched[0].name}")
    if len(by_key) < len(references):
        raise UsageError("several references have the same name, so clips cannot be matched with them")
    return [by_key[source.key] for source in sources]


def _mean_picture(source: Source, frames: int | None) -> tuple[tuple[int, ...], Image]:
    """Return a source's size, and the thumbnail of its mean frame, scaled to a length of 1."""
    clip = source.read(frames, lambda _: None)[0]
    mean = likeness.thumbnails(clip).mean(axis=0)
    return clip.shape[1:3], mean / (np.linalg.norm(mean) or 1)


def _most_alike(name: str, own: tuple[tuple[int, ...], Image], others: list[tuple[tuple[int, ...], Image]]) -> int:
    """Return the index of the one picture that is clearly the same as a clip's own, or raise UsageError."""
    correlations = [min(float(own[1] @ picture), 1) if size == own[0] else 0 for size, picture in others]
    second, best = sorted([0, *correlations])[-2:]
    if best < LEAST_CORRELATION or 1 - second <= LEAD * (1 - best):
        raise UsageError(f"no reference has the name of {name}, or is clearly its picture; give them the same names")
    return correlations.index(best)


def _sources_of(name: str, item: Any, stills: bool, note: Warn, once: bool) -> list[Source]:
    if not isinstance(item, str | os.PathLike):
        return _of_array(name, item, stills)
    if item in scenes.BUILT_IN and not Path(item).exists():
        return [_built_in(str(item))]
    path = endpoints.parse_endpoint(item)
    if path is None or not path.is_dir():
        endpoints.input_kind(path)  # so that a wrong name is refused before any work
        is_pipe = path is None or endpoints.is_pipe_or_device(path)
        return [Source(name, partial(read_files, [path]), Path(name).stem, is_pipe=is_pipe)]
    sources = []
    found = [clip for folder in _folders(path, once) for clip in _in_folder(folder, stills, note)]
    if once:
        links_last = sorted(found, key=lambda clip: clip[1][0].is_symlink())
        first = {tuple(file.resolve() for file in files): files[0] for _, files in reversed(links_last)}
        kept = set(first.values())
        found = [clip for clip in found if clip[1][0] in kept]
    for place, files in found:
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


def _folders(top: Path, once: bool) -> list[Path]:
    """Return a folder and all below it. A link is followed unless it leads back up or, with `once`, to a known one."""
    folders, known, waiting = [], set(), [top]
    while waiting:
        folder = waiting.pop()
        if not (once and folder.resolve() in known):
            folders.append(folder)
            known.add(folder.resolve())
            way = [each.resolve() for each in (folder, *folder.parents) if each.is_relative_to(top)]
            for path in _entries(folder):
                if path.is_dir() and not any(each.is_relative_to(path.resolve()) for each in way):
                    waiting.insert(0 if path.is_symlink() else len(waiting), path)  # so that a real name comes first
    return sorted(folders, key=lambda folder: list(map(_natural_order, folder.parts)))


def _entries(folder: Path) -> list[Path]:
    paths = (path for path in folder.iterdir() if not path.name.startswith("."))
    return sorted(paths, key=lambda path: _natural_order(path.name))


def _in_folder(folder: Path, stills: bool, note: Warn) -> Iterator[tuple[Path, list[Path]]]:
    """Yield a name and the files of each clip in a folder.

    Single pictures whose names differ only in their numbers are the frames of one clip, which takes the folder's name
    if it is the only such clip.
    """
    groups: dict[str, list[Path]] = defaultdict(list)
    for path in _entries(folder):
        if path.is_file():
            groups[_NUMBER.sub("#", path.name)].append(path)
    sequences = {}
    for pattern, files in groups.items():
        count = _count_pictures(files[0])  # opening them all would take as long as reading them
        if not count:
            others = f" and {len(files) - 1} like it" * (len(files) > 1)
            note(f"skipped {files[0]}{others}, as neither a video nor an image")
        elif count == 1 and len(files) > 1 and not stills:
            sequences[folder / pattern] = files
        else:
            yield from ((file, [file]) for file in files)
    yield from ((folder if len(sequences) == 1 else place, files) for place, files in sequences.items())


def _natural_order(name: str) -> list[Any]:
    """Return a key by which frame2 comes before frame10."""
    return [int(part) if index % 2 else part for index, part in enumerate(_NUMBER.split(name))]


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


def _built_in(name: str) -> Source:
    draw, length = scenes.BUILT_IN[name]
    return Source(name, lambda frames, _: [Clip([(draw(index),) for index in range(length)[:frames]])], name)
