"""Test that image files keep their pixels and metadata, and that losses and damage are reported."""

import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

from rtfilter.errors import RtfilterError, UsageError
from tests.media.material import PICTURE, colours, convert, ffmpeg, frames_of, times

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def pixels(*shape, dtype="uint8"):
    top = 100 if np.dtype(dtype).kind == "f" else min(np.iinfo(dtype).max, 2**31)
    return np.random.default_rng(0).uniform(0, top, shape).astype(dtype)


def ramp():
    y, x = np.mgrid[:24, :32]
    return np.dstack([x * 7, y * 9, x + y]).astype(np.uint8)


def mirrored(image):
    return image[:, ::-1]


def shown(path):
    with Image.open(path) as image:
        return np.asarray(ImageOps.exif_transpose(image).convert("RGB"), int)


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("channels", [(), (2,), (3,), (4,)])
def test_png_and_tiff_keep_depth_and_channels(tmp_path, dtype, channels):
    original = pixels(9, 11, *channels, dtype=dtype)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(original))
    assert not convert(tmp_path / "a.png", tmp_path / "b.tif", mirrored)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "b.tif"), mirrored(original))
    assert not convert(tmp_path / "b.tif", tmp_path / "c.png")
    np.testing.assert_array_equal(imagecodecs.imread(tmp_path / "c.png"), mirrored(original))


@pytest.mark.parametrize(
    ("dtype", "shape", "options"),
    [
        ("float32", (9, 11), {"compression": "zlib", "predictor": True}),
        ("float64", (9, 11, 3), {"photometric": "rgb"}),
        ("float16", (9, 11), {}),
        ("int16", (9, 11), {"byteorder": ">"}),
        ("uint32", (9, 11), {}),
        ("uint16", (40, 50, 3), {"photometric": "rgb", "compression": "lzw", "tile": (16, 16)}),
        ("uint8", (9, 11, 4), {"photometric": "separated"}),
        ("uint16", (9, 11, 6), {"photometric": "minisblack", "planarconfig": "contig"}),
        ("uint8", (5, 9, 11), {"photometric": "minisblack"}),
        ("uint8", (5, 9, 11), {"photometric": "minisblack", "truncate": True}),
        ("uint16", (3, 2, 9, 11), {"imagej": True, "byteorder": ">", "metadata": {"axes": "TCYX", "Info": "x"}}),
        ("uint16", (3, 2, 9, 11), {"ome": True, "metadata": {"axes": "TCYX"}}),
    ],
)
def test_any_tiff_comes_back_as_it_was(tmp_path, dtype, shape, options):
    original = pixels(*shape, dtype=dtype)
    tifffile.imwrite(tmp_path / "in.tif", original, **options)
    assert not convert(tmp_path / "in.tif", tmp_path / "out.tif")
    with tifffile.TiffFile(tmp_path / "in.tif") as before, tifffile.TiffFile(tmp_path / "out.tif") as after:
        np.testing.assert_array_equal(after.asarray(), original, strict=True)
        assert after.pages[0].photometric == before.pages[0].photometric
        assert after.imagej_metadata == before.imagej_metadata


@pytest.mark.parametrize(
    ("mode", "name", "options"),
    [
        ("P", "in.png", {}),
        ("P", "in.tif", {}),
        ("P", "in.gif", {}),
        ("1", "in.png", {}),
        ("1", "in.tif", {"compression": "group4"}),
        ("RGB", "in.tif", {"compression": "jpeg"}),
        ("YCbCr", "in.tif", {"compression": "jpeg"}),
        ("RGB", "in.bmp", {}),
        ("L", "in.jpg", {"progressive": True}),
        ("RGB", "in.webp", {}),
        ("RGB", "misnamed.jpg", {"format": "PNG"}),
    ],
)
def test_other_encodings_are_read_as_they_look(tmp_path, mode, name, options):
    Image.fromarray(ramp()).convert(mode).save(tmp_path / name, **options)
    convert(tmp_path / name, tmp_path / "out.png")
    np.testing.assert_allclose(shown(tmp_path / "out.png"), shown(tmp_path / name), atol=1)


def test_separate_planes_and_white_is_zero_are_read_as_they_look(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.moveaxis(ramp(), 2, 0), photometric="rgb", planarconfig="separate")
    tifffile.imwrite(tmp_path / "b.tif", ramp()[..., 0], photometric="miniswhite")
    for name in "ab":
        convert(tmp_path / f"{name}.tif", tmp_path / f"{name}.png")
        convert(tmp_path / f"{name}.tif", tmp_path / f"{name}.tiff")
        for output in (f"{name}.png", f"{name}.tiff"):
            np.testing.assert_array_equal(shown(tmp_path / output), shown(tmp_path / f"{name}.tif"))


@pytest.mark.parametrize("output", ["png", "jpg", "tif", "webp"])
@pytest.mark.parametrize("source", ["png", "jpg", "tif", "webp"])
def test_orientation_and_profile_are_kept(tmp_path, source, output):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(ramp()).save(tmp_path / f"in.{source}", exif=exif, icc_profile=PROFILE)
    convert(tmp_path / f"in.{source}", tmp_path / f"out.{output}")
    with Image.open(tmp_path / f"out.{output}") as image:
        assert (image.getexif()[274], image.info["icc_profile"]) == (6, PROFILE)
    assert np.abs(shown(tmp_path / f"out.{output}") - np.rot90(ramp(), -1)).mean() < 3


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_format_without_orientation_gets_upright_pixels(tmp_path, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(ramp()).save(tmp_path / "in.png", exif=exif)
    assert "EXIF" in convert(tmp_path / "in.png", tmp_path / "out.bmp")
    np.testing.assert_array_equal(shown(tmp_path / "out.bmp"), shown(tmp_path / "in.png"))


def test_each_format_keeps_its_own_metadata(tmp_path):
    text = PngImagePlugin.PngInfo()
    text.add_text("Author", "Zoë")
    Image.fromarray(ramp()).save(tmp_path / "in.png", pnginfo=text, dpi=(300, 300))
    Image.fromarray(ramp()).convert("CMYK").save(tmp_path / "in.jpg", comment="Hi", xmp=b"<x/>", dpi=(300, 300))
    scale = (33550, "d", 3, (30.0, 30.0, 0.0), True)
    tifffile.imwrite(
        tmp_path / "in.tif", ramp(), resolution=(300, 300), extratags=[scale, (315, "s", 0, "Zoë".encode())]
    )
    for extension in ("png", "jpg", "tif"):
        assert not convert(tmp_path / f"in.{extension}", tmp_path / f"out.{extension}")
        with Image.open(tmp_path / f"in.{extension}") as before, Image.open(tmp_path / f"out.{extension}") as after:
            assert (after.mode, after.info) == (before.mode, before.info)
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        assert [tiff.pages[0].tags[code].value for code in (33550, 315)] == [(30, 30, 0), "Zoë"]
    assert "text" in convert(tmp_path / "in.png", tmp_path / "out.webp")


def test_premultiplied_alpha_becomes_straight_outside_tiff(tmp_path):
    half_covered = np.full((8, 8, 4), (50, 25, 0, 51), np.uint8)
    tifffile.imwrite(tmp_path / "in.tif", half_covered, photometric="rgb", extrasamples=["assocalpha"])
    convert(tmp_path / "in.tif", tmp_path / "out.tif")
    convert(tmp_path / "out.tif", tmp_path / "out.png")
    assert (imagecodecs.imread(tmp_path / "out.png") == (250, 125, 0, 51)).all()


def test_lossless_webp_stays_lossless_with_its_alpha(tmp_path):
    Image.fromarray(pixels(9, 11, 4)).save(tmp_path / "in.webp", lossless=True, exact=True)
    convert(tmp_path / "in.webp", tmp_path / "out.webp")
    np.testing.assert_array_equal(imagecodecs.imread(tmp_path / "out.webp"), pixels(9, 11, 4))


def test_what_a_format_cannot_hold_is_named_or_refused(tmp_path):
    (tmp_path / "deep.png").write_bytes(imagecodecs.png_encode(np.full((8, 8, 4), 257 * 100, np.uint16)))
    assert "16 bits, alpha" in convert(tmp_path / "deep.png", tmp_path / "out.jpg")
    assert (shown(tmp_path / "out.jpg") == 100).all()
    tifffile.imwrite(tmp_path / "float.tif", pixels(9, 11, dtype="float32"))
    tifffile.imwrite(tmp_path / "stack.tif", pixels(5, 9, 11))
    tifffile.imwrite(tmp_path / "photo.nef", pixels(9, 11))
    for name, message in [("float.tif", "float32"), ("stack.tif", "several frames"), ("photo.nef", "camera raw")]:
        with pytest.raises(RtfilterError, match=message):
            convert(tmp_path / name, tmp_path / "out.png")


def test_pages_are_a_sequence_for_each_channel(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", pixels(3, 2, 9, 11), imagej=True, metadata={"axes": "TCYX"})
    calls = []
    convert(tmp_path / "in.tif", tmp_path / "out.tif", calls=calls)
    first, second = calls[0][0], calls[1][0]
    assert first is not second
    assert [denoiser for denoiser, _ in calls] == [first, second] * 3


@pytest.mark.parametrize("extension", ["png", "webp", "gif"])
def test_an_animation_keeps_its_frames_and_their_times(tmp_path, extension):
    first, *rest = (Image.fromarray(ramp() + 10 * step) for step in range(3))
    first.save(tmp_path / f"in.{extension}", save_all=True, append_images=rest, duration=[40, 120, 80], loop=0)
    convert(tmp_path / f"in.{extension}", tmp_path / f"out.{extension}")
    convert(tmp_path / f"out.{extension}", tmp_path / "out.mkv")
    np.testing.assert_allclose(times(tmp_path / "out.mkv"), [0, 0.04, 0.16])
    np.testing.assert_allclose(colours(tmp_path / "out.mkv").mean((1, 2, 3)) - ramp().mean(), [0, 10, 20], atol=3)


def test_video_and_pages_turn_into_each_other(tmp_path):
    source = ffmpeg(f"{PICTURE} -c:v qtrle", tmp_path / "in.mov")
    convert(source, tmp_path / "stack.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "stack.tif"), [f.to_ndarray() for f in frames_of(source)])
    convert(tmp_path / "stack.tif", tmp_path / "out.nut")
    np.testing.assert_allclose(colours(tmp_path / "out.nut"), colours(source), atol=0.5)


@pytest.mark.parametrize("kept", [0.5, 0.6, 0.99])
def test_a_cut_off_stack_gives_its_whole_pages(tmp_path, kept):
    stack = pixels(6, 30, 40)
    with tifffile.TiffWriter(tmp_path / "in.tif") as tiff:
        for page in stack:
            tiff.write(page, metadata=None)
    data = (tmp_path / "in.tif").read_bytes()
    (tmp_path / "in.tif").write_bytes(data[: int(len(data) * kept)])
    assert "cut off" in convert(tmp_path / "in.tif", tmp_path / "out.tif")
    result = tifffile.imread(tmp_path / "out.tif")
    assert len(result) >= int(6 * kept) - 1
    np.testing.assert_array_equal(result, stack[: len(result)])


@pytest.mark.parametrize("extension", ["png", "jpg", "tif", "webp"])
def test_half_a_picture_is_an_error(tmp_path, extension):
    source = tmp_path / f"in.{extension}"
    Image.fromarray(pixels(64, 64, 3)).save(source)
    source.write_bytes(source.read_bytes()[: source.stat().st_size // 2])
    with pytest.raises(RtfilterError, match="damaged or cut off"):
        convert(source, tmp_path / "out.png")
    assert list(tmp_path.iterdir()) == [source]


def test_oversized_images_are_refused_by_their_header(tmp_path):
    header = b"IHDR" + struct.pack(">2I5B", 60_000, 60_000, 8, 2, 0, 0, 0)
    png = imagecodecs.png_encode(pixels(2, 2, 3))
    (tmp_path / "in.png").write_bytes(png[:12] + header + zlib.crc32(header).to_bytes(4) + png[33:])
    tifffile.imwrite(tmp_path / "in.tif", pixels(2, 2))
    with tifffile.TiffFile(tmp_path / "in.tif", mode="r+") as tiff:
        for name in ("ImageWidth", "ImageLength"):
            tiff.pages[0].tags[name].overwrite(60_000)
    for name in ("in.png", "in.tif"):
        with pytest.raises(RtfilterError, match="60000x60000, past the limit"):
            convert(tmp_path / name, tmp_path / "out.tif")


def test_a_folder_goes_to_a_folder_despite_a_bad_file(tmp_path):
    (tmp_path / "sub").mkdir()
    for name in ("a.png", "sub/b.TIF"):
        Image.fromarray(ramp()).save(tmp_path / name)
    (tmp_path / "notes.txt").write_text("x")
    calls = []
    assert "notes.txt" in convert(tmp_path, tmp_path / "clean", mirrored, calls)
    assert calls[0][0] is not calls[1][0]
    with pytest.raises(RtfilterError, match="--overwrite"):
        convert(tmp_path, tmp_path / "clean")
    np.testing.assert_array_equal(shown(tmp_path / "clean/sub/b.TIF"), mirrored(ramp()))

    (tmp_path / "bad.jpg").write_text("x")
    with pytest.raises(RtfilterError, match="1 of the 3 files"):
        convert(tmp_path, tmp_path / "clean", overwrite=True)
    np.testing.assert_array_equal(shown(tmp_path / "clean/sub/b.TIF"), ramp())
    for output in (tmp_path, tmp_path / "film.mp4", "-"):
        with pytest.raises(UsageError):
            convert(tmp_path, output, overwrite=True)
