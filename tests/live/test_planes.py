"""Planes are carried from source to sink, and keep their colours wherever they must be converted."""

import itertools
import subprocess

import av
import imageio_ffmpeg
import numpy as np
import pytest

from rtfilter.cli.main import main
from rtfilter.frames.av_frames import components
from rtfilter.frames.yuv import MATRICES, MATRIX_CODES, ColourTags, Size, Yuv
from rtfilter.live.conversion import from_av, from_bgr, to_bgr, with_tags
from rtfilter.live.geometry import fit, turned
from tests.live.sources.streams import record
from tests.live.support import Command
from tests.media.material import ffmpeg, frames_of, lumas

ALL_TAGS = list(itertools.starmap(ColourTags, itertools.product((False, True), MATRICES)))
COLOURS = np.array([[(200, 40, 40), (40, 200, 40), (40, 40, 200)], [(0, 0, 0), (255, 255, 255), (90, 150, 210)]])
PATCHES = COLOURS.repeat(32, 0).repeat(32, 1).astype(np.uint8)


def colours_of(image):
    return to_bgr(image)[16::32, 16::32].astype(int)


def test_black_and_white_take_the_ends_of_the_limited_range():
    luma, blue, red = from_bgr(np.array([[[0, 0, 0], [255, 255, 255]]], np.uint8)).planes
    assert (luma.tolist(), blue.tolist(), red.tolist()) == ([[16, 235]], [[128]], [[128]])


@pytest.mark.parametrize(
    "pixel_format", ["gray", "gray16le", "rgba", "gbrp10le", "yuv444p", "yuv420p10le", "nv12", "yuyv422"]
)
def test_any_pixel_format_keeps_its_colours(pixel_format):
    image = PATCHES[..., [1, 1, 1]] if "gray" in pixel_format else PATCHES
    frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(image), "bgr24").reformat(format=pixel_format)
    np.testing.assert_allclose(colours_of(from_av(frame)), image[16::32, 16::32], atol=4)


@pytest.mark.parametrize(("first", "second"), list(itertools.product(ALL_TAGS, ALL_TAGS[::2])))
def test_colours_are_kept_from_any_tags_to_others(first, second):
    np.testing.assert_allclose(colours_of(with_tags(with_tags(from_bgr(PATCHES), first), second)), COLOURS, atol=3)


@pytest.mark.parametrize("size", [Size(96, 64), Size(96, 96), Size(240, 128), Size(97, 97)])
def test_a_picture_is_scaled_between_bars_and_turned_and_then_mirrored(size):
    result = to_bgr(turned(fit(from_bgr(PATCHES), size), 90, mirror=True)).transpose(1, 0, 2).astype(int)
    step = min(size.width / 3, size.height / 2)
    rows, columns = (
        np.rint(side / 2 + step * (np.arange(n) - (n - 1) / 2)).astype(int)
        for side, n in zip(size[::-1], (2, 3), strict=True)
    )
    assert result.shape[1::-1] == size
    np.testing.assert_allclose(result[rows][:, columns], COLOURS, atol=3)
    assert size == (96, 64) or not result[0, 0].any()


def test_a_recording_keeps_the_sources_curve_and_primaries(tmp_path):
    ffmpeg(
        "-f lavfi -i testsrc=d=0.1,format=yuv420p,setparams=color_trc=arib-std-b67:color_primaries=bt2020 -c:v ffv1",
        tmp_path / "in.mkv",
    )
    assert record(tmp_path / "in.mkv", tmp_path / "out.mp4") == 0
    assert (frames_of(tmp_path / "out.mp4")[0].color_trc, frames_of(tmp_path / "out.mp4")[0].color_primaries) == (18, 9)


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


def test_interlaced_video_is_filtered_by_field_as_a_file_is(tmp_path):
    moving = "-f lavfi -i testsrc2=s=96x64:r=50:d=0.5,scroll=h=0.02,interlace=lowpass=0,noise=alls=20:allf=t"
    clip = ffmpeg(f"{moving} -c:v ffv1", tmp_path / "in.mkv")
    assert main(["live", str(clip), "--no-window", "--output", str(tmp_path / "live.y4m")]) == 0
    assert main(["denoise", str(clip), str(tmp_path / "file.y4m")]) == 0
    np.testing.assert_array_equal(lumas(tmp_path / "live.y4m"), lumas(tmp_path / "file.y4m"))
