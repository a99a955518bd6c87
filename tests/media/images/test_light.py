"""Linear light looks right in the integer formats, and their pictures become linear light in an EXR."""

import numpy as np
import OpenEXR
import pytest
import tifffile
from PIL import Image

from tests.media.material import colours, ffmpeg, observe

LIGHT, SHOWN = (0.18, 0.002, 0.8), (117.6, 6.6, 231.1)  # by the sRGB curve, of 255


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_exr(name, values, channels="RGB", dtype=np.float32):
    OpenEXR.File({}, {key: np.full((64, 96), value, dtype) for key, value in zip(channels, values, strict=True)}).write(
        name
    )
    return name


def read_exr(name, channels="RGB"):
    found = OpenEXR.File(name, separate_channels=True).channels()
    return [found[key].pixels.mean() for key in channels]


@pytest.mark.parametrize("extension", ["png", "jpg", "webp", "bmp", "gif", "ppm", "mp4", "mkv", "mov", "webm", "y4m"])
def test_linear_light_looks_right_and_comes_back(extension):
    notes = observe(write_exr("in.exr", LIGHT), output := f"out.{extension}").notes
    assert "sRGB" in notes[0]
    np.testing.assert_allclose(colours(output).mean(axis=(0, 1, 2)), SHOWN, atol=2.5)
    assert "linear light" in observe(output, "back.exr").notes[0]
    np.testing.assert_allclose(read_exr("back.exr"), LIGHT, rtol=0.03, atol=0.001)


def test_alpha_gets_no_curve_and_is_taken_out_before_it():
    observe(write_exr("in.exr", values := (0.09, 0.001, 0.4, 0.5), "RGBA", np.float16), "out.png")
    np.testing.assert_allclose(np.array(Image.open("out.png"))[0, 0], (*SHOWN, 127.5), atol=1)
    observe("out.png", "back.exr")
    np.testing.assert_allclose(read_exr("back.exr", "RGBA"), values, rtol=0.01)


def test_grey_and_numbered_files_get_the_curve():
    for number in (1, 2):
        write_exr(f"in{number}.exr", LIGHT[:1], "Y")
    observe("in%d.exr", "out%d.png"), observe("out%d.png", "back%d.exr")
    assert np.array(Image.open("out2.png")).mean() / 257 == pytest.approx(SHOWN[0], abs=0.1)
    assert read_exr("back2.exr", "Y") == pytest.approx([0.18], rel=0.001)


def test_a_format_that_only_ffmpeg_reads_gets_the_curve_if_it_is_linear():
    source = ffmpeg("-i {}", "in.hdr", write_exr("in.exr", (0.18,) * 3))
    for output in ("out.png", "out.mp4"):
        observe(source, output)
        assert colours(output).mean() == pytest.approx(SHOWN[0], abs=2)
        observe(source, output, transfer="linear", overwrite=True)
        assert colours(output).mean() == pytest.approx(0.18 * 255, abs=2)


def test_transfer_linear_applies_no_curve_either_way():
    assert not observe(write_exr("in.exr", LIGHT), "out.png", transfer="linear").notes
    np.testing.assert_allclose(colours("out.png")[0, 0, 0] / 255, LIGHT, atol=0.001)
    observe("out.png", "back.exr", transfer="linear")
    np.testing.assert_allclose(read_exr("back.exr"), LIGHT, atol=0.001)


def test_floats_and_counts_keep_their_values():
    assert not observe(write_exr("in.exr", LIGHT), "out.tif").notes
    np.testing.assert_allclose(tifffile.imread("out.tif")[0, 0], LIGHT)
    tifffile.imwrite("counts.tif", np.full((64, 96), 1234, np.uint16))
    observe("counts.tif", "counts.exr"), observe("counts.tif", "scaled.exr", transfer="linear")
    assert read_exr("counts.exr", "Y") + read_exr("scaled.exr", "Y") == pytest.approx([1234, 1234 / 65535], rel=1e-4)


def test_further_parts_of_an_exr_are_carried_along():
    depth = np.random.default_rng(0).random((8, 12), np.float32)
    parts = [OpenEXR.Part({}, {key: depth + add}, name) for key, add, name in (("Y", 0, "beauty"), ("Z", 1, "depth"))]
    OpenEXR.File(parts).write("in.exr")
    observe("in.exr", "out.exr", np.zeros_like)
    first, second = (result := OpenEXR.File("out.exr")).parts
    assert (first.name(), second.name()) == ("beauty", "depth") and not result.channels()["Y"].pixels.any()
    np.testing.assert_array_equal(second.channels["Z"].pixels, depth + 1)
    assert "further parts" in "".join(observe("in.exr", "out.tif").warnings)
