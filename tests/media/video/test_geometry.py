"""Test how a video is displayed: crop, mirroring, fields, pulldown, and properties that change midway."""

import itertools
import re
import struct
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageOps

from rtfilter.media.video.reading.decoding import open_video
from tests.media.material import PICTURE, SOUND, convert, ffmpeg, frames_of, lumas

TWO_SECONDS = "-f lavfi -i testsrc2=size=96x64:duration=2"


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def properties_of(name):
    with open_video(Path(name), lambda _: None) as video:
        return video.properties


@pytest.mark.parametrize("encoding", ["-pix_fmt uyvy422 -c:v rawvideo", "-pix_fmt yuv422p10le -c:v v210"])
@pytest.mark.parametrize("remux", [False, True])
def test_a_crop_is_applied_and_named(encoding, remux):
    source = ffmpeg(f"{PICTURE} {encoding}", "a.mov")
    whole, data = lumas(source), bytearray(source.read_bytes())
    struct.pack_into(">8i", data, data.rindex(b"clap") + 4, 80, 1, 56, 1, 0, 1, 0, 1)
    source.write_bytes(data)
    source = ffmpeg("-i {} -c copy -allow_raw_vfw 1", "a.mkv", source) if remux else source
    assert "crops its 96x64 frames to 80x56" in convert(source, "b.nut")
    np.testing.assert_array_equal(lumas("b.nut"), whole[:, 4:60, 8:88])


def test_a_codecs_own_crop_at_the_left_is_exact():
    whole = ffmpeg(f"{PICTURE} -c:v libx264", "whole.mp4")
    convert(ffmpeg("-i {} -c copy -bsf:v h264_metadata=crop_left=8", "a.mp4", whole), "b.nut")
    np.testing.assert_array_equal(lumas("b.nut"), lumas(whole)[..., 8:])


@pytest.mark.parametrize("angle", [0, 90, 180, 270])
@pytest.mark.parametrize("flip", ["", "-display_hflip"])
def test_turned_and_mirrored_video_shows_the_same_as_images(angle, flip):
    plain = ffmpeg(f"{PICTURE} -frames 1 -pix_fmt rgb24 -c:v png", "plain.mov")
    source = ffmpeg(f"-display_rotation {angle} {flip} -i {{}} -c copy", "a.mov", plain)
    expected = np.asarray(Image.open(ffmpeg("-i {}", "shown.png", source)))
    for name in ("b.tif", "b.png", "b.bmp"):
        convert(source, name)
        with Path(name).open("rb") as file:
            np.testing.assert_array_equal(ImageOps.exif_transpose(Image.open(file)), expected)


@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv422p", "yuv422p10le"])
@pytest.mark.parametrize("name", ["b.mov", "b.mkv"])
def test_a_tape_capture_keeps_its_486_lines_and_its_field_order(pixel_format, name):
    source = ffmpeg(f"{PICTURE},scale=96:486,setfield=bff -frames 3 -pix_fmt {pixel_format} -c:v ffv1", "a.mkv")
    assert "field order" not in convert(source, name)
    assert (properties_of(name).height, properties_of(name).interlacing) == (486, "b")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("-aspect 16:9", "pixel aspect changes midway"),
        ("-vf setfield=tff -flags +ildct+ilme", "interlacing changes midway, from progressive to top"),
    ],
)
def test_a_change_midway_is_named(change, words):
    first = ffmpeg(f"{PICTURE} -c:v mpeg2video", "1.ts")
    second = ffmpeg(f"{PICTURE} -c:v mpeg2video {change} -output_ts_offset 0.52", "2.ts")
    assert "midway" not in convert(second, "plain.mkv")
    Path("a.ts").write_bytes(first.read_bytes() + second.read_bytes())
    assert words in convert("a.ts", "b.mkv")


def test_mixed_y4m_is_filtered_by_field_and_named():
    frames = [b"FRAME I%s\n%s" % (tag, bytes(16 * 24)) for tag in (b"1pp", b"1pp", b"bii")]
    Path("a.y4m").write_bytes(b"YUV4MPEG2 W16 H16 F25:1 Im C420jpeg\n" + b"".join(frames))
    calls = []
    assert "to bottom field first" in convert("a.y4m", "b.mkv", calls=calls)
    assert [len(picture) for _, picture in calls] == [16, 16, 8, 8]


@pytest.mark.parametrize("container", ["vob", "ts", "mkv"])
@pytest.mark.parametrize(
    ("film", "rate_code", "repeats"), [("24000/1001", 4, [1, 0]), ("24", 5, [0, 1]), ("24", 3, [1] + [0] * 11)]
)
def test_film_with_pulldown_flags_plays_as_long_in_y4m(film, rate_code, repeats, container):
    stream = ffmpeg(f"{TWO_SECONDS}:rate={film} -c:v mpeg2video", "a.m2v")
    data, repeats, top_first = bytearray(stream.read_bytes()), itertools.cycle(repeats), True
    for header in re.finditer(rb"\0\0\x01(\xb3|\xb5[\x10-\x1f]|\xb5[\x80-\x8f])", bytes(data)):
        at = header.start() + 4
        if header[1] == b"\xb3":
            data[at + 3] += rate_code - data[at + 3] % 16
        elif header[1][1] < 0x80:
            data[at + 1] &= 0b11110111  # no longer a progressive sequence
        else:
            repeat = next(repeats)
            data[at + 3] = data[at + 3] & 0b01111101 | 128 * top_first | 2 * repeat
            top_first = top_first != repeat
    stream.write_bytes(data)
    convert(ffmpeg("-fflags +genpts -i {} -c copy", f"a.{container}", stream), "b.y4m")
    assert (properties_of("b.y4m").rate, len(frames_of("b.y4m"))) == (Fraction(film), 48)


@pytest.mark.parametrize("flags", ["+faststart", "frag_keyframe+delay_moov", "frag_keyframe+empty_moov"])
def test_an_edit_list_is_no_damage_but_a_cut_is(flags):
    whole = ffmpeg(f"{TWO_SECONDS} -f lavfi -i sine=duration=2 -c:v libx264 -g 50", "whole.mp4")
    source = ffmpeg(f"-ss 0.7 -i {{}} -c copy -movflags {flags}", "a.mp4", whole)
    assert not convert(source, "b.mp4")
    source.write_bytes(source.read_bytes()[: source.stat().st_size * 5 // 8])
    assert "cut off" in convert(source, "c.mp4")


def test_subtitles_that_cannot_be_read_are_not_blamed_on_the_output():
    Path("a.vtt").write_text("WEBVTT\n\n00:00.100 --> 00:00.300\nHello\n")
    source = ffmpeg(f"{PICTURE} {SOUND} -i {{}} -c:s copy -write_crc32 0", "a.mkv", "a.vtt")
    source.write_bytes(source.read_bytes().replace(b"D_WEBVTT/SUBTITLES", b"S_UNHEARD_OF/KINDS"))
    warnings = convert(source, "b.mkv")
    assert "subtitle" in warnings and "read" in warnings and "cannot hold" not in warnings
