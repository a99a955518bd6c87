"""Warn of the properties and metadata of a video that its denoised copy does not keep."""

import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import av
from av.container import InputContainer
from av.stream import Disposition, Stream

from rtfilter.errors import RtfilterError
from rtfilter.media.request import Warn
from rtfilter.media.video.reading.decoding import open_video
from rtfilter.media.video.stream import (
    FULL_RANGE,
    RGB_MATRIX,
    UNSPECIFIED,
    Item,
    Video,
    VideoProperties,
    VideoSource,
    field_order_of,
)
from rtfilter.media.video.writing.other_streams import STALE_TAGS

_SIDE_DATA_NAMES = {
    "DISPLAYMATRIX": "rotation or mirroring",
    "MASTERING_DISPLAY_METADATA": "HDR mastering display",
    "CONTENT_LIGHT_LEVEL": "HDR light level",
    "DOVI_METADATA": "Dolby Vision",
    "DYNAMIC_HDR_PLUS": "HDR10+",
    "DYNAMIC_HDR_VIVID": "HDR Vivid",
    "AMBIENT_VIEWING_ENVIRONMENT": "ambient viewing light",
    "A53_CC": "closed captions",
    "SPHERICAL": "360-degree projection",
    "STEREO3D": "3D layout",
    "AFD": "active format description",
    "ICC_PROFILE": "colour profile",
}
_COLOUR_TAG_NAMES = {"colorspace": "colour matrix", "color_primaries": "primaries", "color_trc": "transfer curve"}
_INTERLACING_NAMES = {"p": "progressive", "t": "top field first", "b": "bottom field first"}
_FILE_SPECIFIC_TAGS = ("major_brand", "minor_version", "compatible_brands", "encoder", "software", "duration")
_GOP_TIME_BITS = 0xFFEFFF  # all but the marker and the drop-frame flag
_SMPTE_TIME_BITS = 0x3F7F7F3F  # all but the flags
_CAMCORDER_DATA = b"MDPM"  # AVCHD's "modified DV pack metadata"
_TECHNICAL_STREAM_TAGS = (*STALE_TAGS, "handler_name", "creation_time", "variant_bitrate", "language")
_ASPECT_TOLERANCE = 0.005  # Containers store it rounded.


def file_tags(container: InputContainer) -> dict[str, str]:
    """Return the file's tags that describe its content, with the timecode and the reel, which may be on a track."""
    tags = {key: value for key, value in container.metadata.items() if key.lower() not in _FILE_SPECIFIC_TAGS}
    on_tracks = [(key, value) for stream in container.streams for key, value in stream.metadata.items()]
    return {key: value for key, value in reversed(on_tracks) if key in ("timecode", "reel_name")} | tags


def report_losses(
    video: Video, intended: VideoProperties, output: Path | VideoSource, warn: Warn, advice: str = ""
) -> None:
    """Read the output back and warn of what is missing, because muxers and encoders drop things silently."""
    try:
        with open_video(output, lambda _: None) as result:
            lost = lost_properties(intended, result.properties) + lost_metadata(video, result.container)
    except RtfilterError:
        warn("the output could not be read back, to check that everything was kept")
    else:
        warn_not_kept(lost, lambda message: warn(message + advice))


def note_if_demosaiced(video: Video, note: Warn) -> None:
    """Say if the source is a raw Bayer mosaic that is being converted to RGB."""
    decoder = video.stream.codec_context if video.stream else None
    if decoder and decoder.format and decoder.format.is_bayer and not video.properties.pixel_format.startswith("gray"):
        note(f"the raw mosaic is turned into RGB; --bayer {decoder.format.name[6:10]} keeps it")


def with_change_warnings(video: Video, warn: Warn) -> Video:
    """Return the same video, but warn as it is read if it changes midway in a way that no conversion makes up for."""
    decoder = video.stream.codec_context if video.stream else None

    def tags_of(frame: av.VideoFrame) -> dict[str, object]:
        return {
            "interlacing": _INTERLACING_NAMES[field_order_of(frame)],
            "pixel aspect": (decoder and decoder.sample_aspect_ratio) or 1,
            "primaries": f"number {int(frame.color_primaries)}",
            "transfer curve": f"number {int(frame.color_trc)}",
        }

    def items() -> Iterator[Item]:
        first = None
        for item in video.items:
            if isinstance(item, av.VideoFrame):
                tags = tags_of(item)
                first = first or tags
                for name in (name for name in tags if tags[name] != first[name]):
                    warn(
                        f"the {name} changes midway, from {first[name]} to {tags[name]}, but the output states only one"
                    )
            yield item

    return replace(video, items=items())


def warn_not_kept(lost: list[str], warn: Warn) -> None:
    """Give one warning that lists everything in `lost`, if there is anything."""
    if lost:
        warn(f"not kept in this kind of output: {', '.join(lost)}")


def lost_properties(before: VideoProperties, after: VideoProperties) -> list[str]:
    """Return the names of the side data, colour tags and other properties that `before` has and `after` lacks."""
    lost = [name for kind, name in _SIDE_DATA_NAMES.items() if kind in before.side_data.keys() - after.side_data]
    for tag, name in _COLOUR_TAG_NAMES.items():
        if getattr(before, tag) not in (UNSPECIFIED, RGB_MATRIX, getattr(after, tag)):
            lost.append(name)
    if before.color_range == FULL_RANGE != after.color_range and before.colorspace != RGB_MATRIX:
        lost.append("full-range flag")
    if not math.isclose(after.pixel_aspect or 1, before.pixel_aspect or 1, rel_tol=_ASPECT_TOLERANCE):
        lost.append(f"pixel aspect {before.pixel_aspect}")
    if before.interlacing not in ("p", after.interlacing):
        lost.append("field order")
    return lost


def lost_metadata(video: Video, result: InputContainer | None) -> list[str]:
    """Return the names of the video's tags and chapters that the container `result` lacks. None lacks them all."""
    if video.container is None:
        return []
    kept = {_normalise_tag_name(key) for key in file_tags(result)} if result else set()
    keys = [key for key, value in file_tags(video.container).items() if value and _normalise_tag_name(key) not in kept]
    lost = [f"the tag {key}" for key in dict.fromkeys([*keys, *_lost_stream_tags(video, result)])]
    side_data = video.properties.side_data
    in_mpeg2 = int.from_bytes(side_data.get("GOP_TIMECODE", b""), sys.byteorder) & _GOP_TIME_BITS
    in_h264 = int.from_bytes(side_data.get("S12M_TIMECODE", b"")[4:8], sys.byteorder) & _SMPTE_TIME_BITS
    if (in_mpeg2 or in_h264) and "timecode" not in file_tags(video.container):  # many have one, but start at zero
        lost.append("the timecode in the MPEG headers")
    if _CAMCORDER_DATA in side_data.get("SEI_UNREGISTERED", b""):
        lost.append("the camcorder's record of date, place and settings")
    if video.container.chapters() and not (result and result.chapters()):
        lost.append("chapters")
    return lost


def _lost_stream_tags(video: Video, result: InputContainer | None) -> Iterator[str]:
    """Yield the names of the streams' tags that `result` lacks. A container may rename them, so values are sought.

    A language is only sought among the same kind of stream, as its code may change. Pictures have none to speak of.
    """
    assert video.container
    streams = list(result.streams) if result else []
    tables = [*(each.metadata for each in streams), result.metadata if result else {}]
    values = {value for table in tables for value in table.values()}
    for stream in video.container.streams:
        alike = [each for each in streams if each.type == stream.type]
        if stream.disposition & Disposition.attached_pic or not (alike or stream is video.stream):
            continue  # a stream that is lost is named as a whole
        for key, value in stream.metadata.items():
            if value and value not in values and not key.lower().startswith(_TECHNICAL_STREAM_TAGS):
                yield key
        if stream.type in ("audio", "subtitle") and _has_language(stream) and not any(map(_has_language, alike)):
            yield "language"


def _has_language(stream: Stream) -> bool:
    return stream.language not in (None, "und")


def _normalise_tag_name(key: str) -> str:
    """Return a tag's name in a form that can be compared: Matroska changes its case, spaces and language suffix."""
    return key.lower().replace(" ", "_").partition("-")[0]
