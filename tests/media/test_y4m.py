"""Test the Y4M reader and writer on short reads, damage and bad headers."""

import io
from fractions import Fraction

import numpy as np
import pytest

from rtfilter.errors import RtfilterError
from rtfilter.media.y4m import Y4mHeader, Y4mReader, Y4mWriter


class Trickle(io.BytesIO):
    """A stream that reads and writes only three bytes at a time, as a pipe may."""

    def readinto(self, memory):
        return super().readinto(memory[:3])

    def write(self, memory):
        return super().write(memory[:3])


def stream_of(tags, frame_bytes, frames=3, mark=b"FRAME\n"):
    random = np.random.default_rng(0)
    return b"YUV4MPEG2 " + tags + b"\n" + b"".join(mark + random.bytes(frame_bytes) for _ in range(frames))


@pytest.mark.parametrize(
    ("tags", "frame_bytes"),
    [
        (b"W5 H3", 15 + 2 * 6),
        (b"W5 H3 F30000:1001 It A10:11 C420mpeg2 XCOLORRANGE=FULL X" + b"long" * 500, 27),
        (b"W5 H3 Cmono", 15),
        (b"W5 H3 Cmono16", 30),
        (b"W5 H3 C411", 15 + 2 * 6),
        (b"W5 H3 C422p10", 2 * (15 + 2 * 9)),
        (b"W5 H3 XYSCSS=444", 45),
        (b"W5 H3 C444alpha", 60),
    ],
)
@pytest.mark.parametrize("mark", [b"FRAME\n", b"FRAME Itii Xnote\n"])
def test_a_copy_has_the_same_bytes_through_short_reads_and_writes(tags, frame_bytes, mark):
    data = stream_of(tags, frame_bytes, mark=mark)
    reader, copy = Y4mReader(Trickle(data)), Trickle()
    writer = Y4mWriter(copy, reader.header)
    for frame in reader.frames(buffers=2):
        writer.write(*frame)
    assert copy.getvalue() == data
    assert reader.damage is None


def test_a_built_header_says_what_it_was_given():
    header = Y4mHeader.build(6, 4, Fraction(30000, 1001), "422p10", interlacing="b", full_range=True)
    assert header.line == b"YUV4MPEG2 W6 H4 F30000:1001 Ib A0:0 C422p10 XCOLORRANGE=FULL\n"
    assert (header.bit_depth, header.pixel_aspect, header.plane_shapes) == (10, None, [(4, 6), (4, 3), (4, 3)])


def test_frames_share_memory_only_when_asked():
    data = stream_of(b"W2 H2 Cmono", 4)
    first, _, third = Y4mReader(io.BytesIO(data)).frames()
    assert not np.shares_memory(first.planes[0], third.planes[0])
    first, _, third = Y4mReader(io.BytesIO(data)).frames(buffers=2)
    assert np.shares_memory(first.planes[0], third.planes[0])


@pytest.mark.parametrize(
    ("tail", "damage"), [(b"FRA", "cut off"), (b"FRAME\n12", "cut off"), (b"rubbish\n1234", "damaged")]
)
def test_whole_frames_come_before_the_damage(tail, damage):
    reader = Y4mReader(io.BytesIO(stream_of(b"W2 H2 Cmono", 4) + tail))
    assert len(list(reader.frames())) == 3
    assert f"{damage} after 3 whole frames" in reader.damage


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"RIFF....AVI ", "is not Y4M"),
        (b"YUV4MPEG2 W2 H2", "no end"),
        (b"YUV4MPEG2 W2\n", "H tag"),
        (b"YUV4MPEG2 W-2 H2\n", "'-2'"),
        (b"YUV4MPEG2 W2 H2 Ffast\n", "Ffast"),
        (b"YUV4MPEG2 W2 H2 C420p32\n", "C420p32"),
        (b"YUV4MPEG2 W99999 H99999\n", "500 megapixels"),
    ],
)
def test_a_bad_header_is_explained(data, message):
    with pytest.raises(RtfilterError, match=message):
        Y4mReader(io.BytesIO(data))


def test_planes_of_another_size_are_refused():
    writer = Y4mWriter(io.BytesIO(), Y4mHeader.build(4, 4, Fraction(25), "mono"))
    with pytest.raises(ValueError, match="do not fit"):
        writer.write([np.zeros((4, 5), np.uint8)])
