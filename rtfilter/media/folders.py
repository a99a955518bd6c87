"""Denoise each picture and each video in a folder."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rtfilter.errors import RtfilterError, UsageError
from rtfilter.media import endpoints
from rtfilter.media.endpoints import Endpoint
from rtfilter.media.images.formats import BY_EXTENSION
from rtfilter.media.request import Request
from rtfilter.media.safe_output import refuse_existing
from rtfilter.media.video.writing.containers import CONTAINERS


def denoise_folder(
    source: Path, destination: Endpoint, request: Request, denoise_one: Callable[[Path, Path, Request], None]
) -> None:
    """Denoise each file separately, into one of the same name. A failure does not stop the rest."""
    if destination is None or (
        not destination.is_dir() and (destination.exists() or endpoints.has_media_extension(destination))
    ):
        raise UsageError(f"{source} is a folder, so the output must be a folder too")
    endpoints.refuse_same_files([source], [destination])
    names = _media_in(source, destination, request)
    if (request.has_encoder_options or request.cut) and all(map(_is_image, names)):
        raise UsageError(f"--pix-fmt, --codec, --crf, --start and the like are for videos, and {source} holds none")
    inputs = {(source / name).resolve() for name in names}
    for name in names:
        if (destination / name).resolve() in inputs:
            raise UsageError(f"{destination / name} is an input, which is never overwritten; choose another output")
        refuse_existing(destination / name, request.overwrite or request.skip_existing)
    due = [name for name in names if not (request.skip_existing and (destination / name).exists())]
    if len(due) < len(names):
        request.observer.note(f"{len(names) - len(due)} of the {len(names)} files are in {destination} already")

    request.observer.expect(sum(1 if _is_image(name) else _frames_in(source / name, request) for name in due))
    failures = 0
    for name in due:
        try:
            (destination / name).parent.mkdir(parents=True, exist_ok=True)
            denoise_one(source / name, destination / name, _request_for(name, request))
        except (RtfilterError, OSError) as error:
            request.observer.warn(str(error))
            failures += 1
    if failures:
        raise RtfilterError(f"{failures} of the {len(due)} files in {source} failed; the others are written")


def _is_image(name: Path) -> bool:
    return name.suffix.lower() in BY_EXTENSION


def _request_for(name: Path, request: Request) -> Request:
    """Return the request without the options that are for other kinds of file."""
    if name.suffix.lower() not in CONTAINERS:
        request = replace(request, codec=None, crf=None, pix_fmt=None, codec_options={})
    return replace(request, cut=None) if _is_image(name) else replace(request, dtype=None, channels=None, fps=None)


def _frames_in(path: Path, request: Request) -> int:
    """Return a guess of the number of frames that a video will give."""
    from rtfilter.media.transcoding import open_as_video  # Only video needs PyAV.

    with suppress(RtfilterError, OSError), open_as_video(path, lambda _: None, cut=request.cut) as video:
        return video.frame_count or 1
    return 1  # The file's own turn will report this.


def _media_in(folder: Path, output: Path, request: Request) -> list[Path]:
    """Return the relative paths of the media in `folder` and its subfolders, except hidden ones and the output's."""
    inside = output.resolve().relative_to(folder.resolve()) if folder.resolve() in output.resolve().parents else None
    found = sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    found = [name for name in found if inside not in name.parents and not any(p.startswith(".") for p in name.parts)]
    media = [name for name in found if endpoints.has_media_extension(name)]
    if not media:
        raise RtfilterError(
            f"{folder} holds no images or videos; they must end in {' '.join([*BY_EXTENSION, *CONTAINERS])}"
        )
    if others := [name for name in found if not endpoints.has_media_extension(name)]:
        request.observer.warn(
            f"skipped {len(others)} of the files in {folder} for their extension, such as {others[0]}"
        )
    return media
