"""Planes are carried from source to sink, and keep their colours wherever they must be converted."""

import itertools
import subprocess

import av
import imageio_ffmpeg
import numpy as np
import pytest

from rtfilter.frames.av_frames import components
from rtfilter.frames.yuv import MATRICES, MATRIX_CODES, ColourTags, Yuv
from rtfilter.live.conversion import to_bgr, to_yuv
from rtfilter.live.frames import Size
from rtfilter.live.geometry import Transform
from tests.live.support import Command

ALL_TAGS = list(itertools.starmap(ColourTags, itertools.product((False, True), MATRICES)))
COLOURS = np.array([[(200, 40, 40), (40, 200, 40), (40, 40, 200)], [(0, 0, 0), (255, 255, 255), (90, 150, 210)]])
PATCHES = COLOURS.repeat(32, 0).repeat(32, 1).astype(np.uint8)


def colours_of(image):
    return to_bgr(image)[16::32, 16::32].astype(int)


def test_black_and_white_take_the_ends_of_the_limited_range():
    luma, blue, red = to_yuv(np.array([[[0, 0, 0], [255, 255, 255]]], np.uint8), ColourTags()).planes
    assert (luma.tolist(), blue.tolist(), red.tolist()) == ([[16, 235]], [[128]], [[128]])


@pytest.mark.parametrize(("first", "second"), list(itertools.product(ALL_TAGS, ALL_TAGS[::2])))
def test_colours_are_kept_from_any_tags_to_others(first, second):
    np.testing.assert_allclose(colours_of(to_yuv(to_yuv(PATCHES, first), second)), COLOURS, atol=3)


@pytest.mark.parametrize("size", [None, Size(96, 96), Size(240, 128), Size(97, 97)])
def test_planes_are_scaled_and_turned_as_bgr_is(size):
    transform = Transform(size, rotate=90, mirror=True)
    result = transform(to_yuv(PATCHES, ColourTags()))
    assert isinstance(result, Yuv) == (size != (97, 97))
    assert np.median(np.abs(to_bgr(result) - transform(PATCHES).astype(int))) <= 1
    assert np.abs(to_bgr(result) - transform(PATCHES).astype(int)).mean() < 4


def test_422_keeps_its_luma_and_has_its_chroma_averaged_with_no_bias(tmp_path):
    luma, *chroma = np.random.default_rng(0).integers(0, 256, (3, 64, 96), np.uint8)
    chroma = np.array(chroma)[..., :48]
    (tmp_path / "in.y4m").write_bytes(b"YUV4MPEG2 W96 H64 F25:1 C422\nFRAME\n" + luma.tobytes() + chroma.tobytes())
    with Command("live", "in.y4m", "--no-window", "--strength", "0", "--output", "out.y4m", cwd=tmp_path) as live:
        assert live.finish() == 0
    result = first_picture(tmp_path / "out.y4m").planes
    errors = np.array(result[1:]) - chroma.reshape(2, 32, 2, 48).mean(axis=2)
    np.testing.assert_array_equal(result[0], luma)
    assert np.abs(errors).max() == 0.5 and abs(errors.mean()) < 0.03


def first_picture(path):
    """Return a file's first frame as it is stored, with the tags that it states."""
    with av.open(str(path)) as container:
        frame = next(container.decode(video=0))
    matrix = next(name for name, codes in MATRIX_CODES.items() if frame.colorspace in codes)
    return Yuv(tuple(plane.copy() for plane in components(frame)), ColourTags(frame.color_range == 2, matrix))


@pytest.mark.parametrize(
    ("codec", "pixel_format", "tags"),
    [
        ("ffv1", "yuv420p", ColourTags(False, "bt709")),
        ("ffv1", "yuv422p10le", ColourTags(True, "bt2020")),
        ("mjpeg", "yuvj422p", ColourTags(True)),
    ],
)
@pytest.mark.parametrize("output", ["out.mp4", "out.y4m"])
def test_a_recording_keeps_the_sources_tags_if_it_can_state_them(tmp_path, codec, pixel_format, tags, output):
    matrix, kind = tags.matrix.replace("601", "470bg").replace("2020", "2020nc"), "pc" if tags.full_range else "tv"
    scale = f"scale=out_color_matrix={tags.matrix}:out_range={kind},format={pixel_format}"
    raw = ["-f", "rawvideo", "-pix_fmt", "bgr24", "-s", "96x64", "-i", "-", "-vf", scale, "-c:v", codec, "-q:v", "1"]
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", *raw, "-colorspace", matrix, "-color_range", kind]
    subprocess.run([*command, tmp_path / "in.mkv"], input=PATCHES.tobytes() * 2, check=True)
    with Command("live", "in.mkv", "--no-window", "--strength", "0", "--output", output, cwd=tmp_path) as live:
        assert live.finish() == 0
    result = first_picture(tmp_path / output)
    assert result.tags == (tags if output == "out.mp4" else ColourTags())
    np.testing.assert_allclose(colours_of(result), COLOURS, atol=4)
    if (pixel_format, output) == ("yuv420p", "out.y4m"):
        assert not np.array_equal(result.planes[0], first_picture(tmp_path / "in.mkv").planes[0])
