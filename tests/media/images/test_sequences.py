"""Test numbered files, such as frame_%04d.png, as inputs and outputs."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from rtfilter.errors import RtfilterError, UsageError
from tests.media.material import PICTURE, convert, ffmpeg, lumas, observe, times

NUMBERS = [98, 99, 100, 101]


@pytest.fixture(autouse=True)
def frames(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number in NUMBERS:
        Image.new("L", (16, 16), number).save(f"in_{number:02d}.png")


def levels(pattern):
    return {path.name: Image.open(path).getpixel((0, 0)) for path in sorted(Path().glob(pattern))}


def test_numbered_files_are_one_video_and_keep_their_numbers():
    calls = []
    assert not convert("in_%02d.png", "out_%04d.png", calls=calls)
    assert len({denoiser for denoiser, _ in calls}) == 1
    assert [picture[0, 0] for _, picture in calls] == NUMBERS
    assert levels("out_*") == {f"out_{number:04d}.png": number for number in NUMBERS}


@pytest.mark.parametrize(("name", "fps"), [("out.nut", None), ("out.nut", Fraction(30000, 1001)), ("out.png", 8)])
def test_fps_times_them(name, fps):
    convert("in_%02d.png", name, fps=fps)
    np.testing.assert_allclose(times(name), np.arange(4) / float(fps or 25), atol=1e-4)
    assert lumas(name)[:, 0, 0].tolist() == NUMBERS


def test_a_video_becomes_numbered_files_from_one():
    source = ffmpeg(f"{PICTURE} -pix_fmt gray -c:v ffv1", "a.mkv")
    assert "--fps is ignored" in observe(source, "out%d.tif", fps=5).notes[0]
    np.testing.assert_array_equal([tifffile.imread(f"out{number}.tif") for number in range(1, 13)], lumas(source))


def test_files_that_only_ffmpeg_reads_are_a_sequence_too():
    ffmpeg(f"{PICTURE} -pix_fmt gbrp10le", "scan%03d.dpx")
    convert("scan%03d.dpx", "out.tif")
    np.testing.assert_array_equal(tifffile.imread("out.tif")[..., 0], lumas("scan%03d.dpx"))


def test_a_file_that_really_has_the_name_wins():
    Image.new("L", (16, 16), 7).save("in_%02d.png")
    Path("out").mkdir()
    convert("in_%02d.png", "out")
    convert("in_98.png", "out/100%dark.png")
    assert levels("out/*") == {"in_%02d.png": 7, "100%dark.png": 98}


def test_a_gap_is_named_and_the_rest_is_read():
    Path("in_99.png").unlink()
    assert "in_99.png is missing" in convert("in_%02d.png", "out.tif")
    assert tifffile.imread("out.tif")[:, 0, 0].tolist() == [98, 100, 101]


def test_nothing_is_overwritten_unasked_and_an_input_never():
    Image.new("L", (16, 16), 7).save("out_500.png")
    with pytest.raises(RtfilterError, match="--overwrite"):
        convert("in_%02d.png", "out_%d.png")
    assert levels("out_*") == {"out_500.png": 7}
    assert "out_500.png" in convert("in_%02d.png", "out_%d.png", overwrite=True)
    with pytest.raises(UsageError, match="never"):
        convert("in_%02d.png", "in_%d.png", overwrite=True)


def test_a_pattern_without_files_is_explained():
    with pytest.raises(RtfilterError, match=r"no_%02d\.png"):
        convert("no_%02d.png", "out.tif")
