"""Cut a part out of a video: its frames, its other streams, its chapters and its timecode."""

import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import av
from av.container import InputContainer
from av.stream import Disposition

from rtfilter.errors import RtfilterError
from rtfilter.media.request import ENDLESS, Cut
from rtfilter.media.video.stream import Item, Packet, Video

RUN_IN, RUN_OUT = 64, 8  # Frames around the part are filtered too, so that its ends are as clean as the rest.
INTERLEAVING_SECONDS = Fraction(2)  # A file may hold sound so much later than its picture.
TOLERANCE = Fraction(1, 1000)  # of a second, to which many containers round their times
_TIMECODE = re.compile(r"(\d\d):(\d\d):(\d\d)([:;.])(\d+)")


def run_in_from(cut: Cut, rate: Fraction) -> Fraction:
    """Return the time from which a video is needed."""
    return max(cut.start - RUN_IN / rate, Fraction(0))


def cut_out(video: Video, cut: Cut) -> Video:
    """Return a part of a video, with times from 0. The frames that only run the filter in and out have no `pts`."""
    rate = video.properties.rate
    left = (
        cut.duration * rate
        if video.frame_count is None
        else min(cut.duration * rate, video.frame_count - cut.start * rate)
    )
    if video.container:
        _shift_metadata(video.container, cut, rate)
    return replace(video, items=_items(video, cut), frame_count=max(round(left), 1) if left < ENDLESS * rate else None)


def _items(video: Video, cut: Cut) -> Iterator[Item]:
    rate, start = video.properties.rate, video.origin + cut.start
    first, has_frames, time = run_in_from(cut, rate) - cut.start, False, -cut.start
    for item in video.items:
        if not isinstance(item, av.VideoFrame):
            yield from _cut_packet(item, start, cut.duration)
            continue
        assert item.pts is not None
        assert item.time_base
        time = item.pts * item.time_base - start + TOLERANCE
        if time > cut.duration + max(INTERLEAVING_SECONDS, RUN_OUT / rate):
            break
        if first <= time < cut.duration + RUN_OUT / rate:
            is_inside = 0 <= time < cut.duration
            item.pts = max(item.pts - round(start / item.time_base), 0) if is_inside else None
            has_frames |= is_inside
            yield item
    if not has_frames:
        where = f"its last is at {float(time + cut.start):.2f} s" if time < 0 else "the part is shorter than a frame"
        raise RtfilterError(f"{video.name} has no frame in the part from {float(cut.start):g} s: {where}")


def _cut_packet(packet: Packet, start: Fraction, length: Fraction) -> Iterator[Packet]:
    """Yield what a part holds of another stream's packet. Compressed sound is cut at the nearest packet."""
    if packet.pts is None or packet.stream.disposition & Disposition.attached_pic:
        yield packet
        return
    unit, duration = packet.time_base, packet.duration or 0
    begins, ends = (each * unit - start for each in (packet.pts, packet.pts + duration))
    first, last = max(begins, Fraction(0)), min(ends, length)
    sample_bytes = _sample_bytes(packet)
    if first < last and sample_bytes:
        stream = packet.stream
        assert isinstance(stream, av.AudioStream)
        low, high = (round((each - begins) * stream.rate) * sample_bytes for each in (first, last))
        if not (samples := bytes(packet)[low : high if last < ends else None]):
            return
        packet = av.Packet(samples)
        packet.stream, packet.time_base, packet.is_keyframe = stream, unit, True
    if first < last and (sample_bytes or packet.stream.type == "subtitle"):
        packet.pts = packet.dts = round(first / unit)
        packet.duration = round((last - first) / unit)
        yield packet
    elif 0 <= (begins + ends) / 2 < length:
        shift = round(start / unit)
        packet.pts, packet.dts = round(begins / unit), None if packet.dts is None else packet.dts - shift
        yield packet


def _sample_bytes(packet: Packet) -> int:
    """Return the size of one sample of all channels, if the packet is plain PCM, and otherwise 0."""
    if not isinstance(stream := packet.stream, av.AudioStream) or stream.codec_context is None:
        return 0
    bits = re.fullmatch(r"pcm_(?:[suf](\d+)(?:[lb]e)?|[am]u?law)", stream.codec_context.name)
    return int(bits[1] or 8) // 8 * stream.channels if bits else 0


def _shift_metadata(container: InputContainer, cut: Cut, rate: Fraction) -> None:
    """Make an open file's chapters and timecodes those of the part, which is how a writer then finds them."""
    chapters = []
    for chapter in container.chapters():
        unit = chapter["time_base"] or Fraction(1)
        first, last = (
            max(chapter["start"] * unit - cut.start, Fraction(0)),
            min(chapter["end"] * unit - cut.start, cut.duration),
        )
        if first < last:
            chapters.append(chapter | {"start": round(first / unit), "end": round(last / unit)})
    container.set_chapters(chapters)
    for tags in (container.metadata, *(stream.metadata for stream in container.streams)):
        for key in (key for key in tags if key.lower() == "timecode"):
            tags[key] = later_timecode(tags[key], -((TOLERANCE - cut.start) * rate // 1), rate)


def later_timecode(timecode: str, frames: int, rate: Fraction) -> str:
    """Return a timecode so many frames later. With drop frames, nine of ten minutes skip their first numbers."""
    if not (match := _TIMECODE.fullmatch(timecode)):
        return timecode
    (hours, minutes, seconds, frame), fps = map(int, match.group(1, 2, 3, 5)), max(round(rate), 1)
    dropped, minutes = (match[4] != ":") * (fps // 15), 60 * hours + minutes
    count = (60 * minutes + seconds) * fps + frame - dropped * (minutes - minutes // 10) + frames
    tens, rest = divmod(count, 600 * fps - 9 * dropped)
    seconds, frame = divmod(count + dropped * (9 * tens + max(rest - dropped, 0) // (60 * fps - dropped)), fps)
    return f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{match[4]}{frame:02}"
