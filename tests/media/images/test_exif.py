"""EXIF and GPS pass between all formats that can hold them."""

import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from PIL.TiffImagePlugin import IFDRational

from rtfilter.media.images import exif
from rtfilter.media.images.codecs import tiff as tiff_codec
from tests.media.material import convert

PIXELS = np.random.default_rng(0).integers(0, 256, (32, 48, 3), np.uint8)
MAKE, MAKER_NOTE = 271, 37500
CAMERA = {33434: IFDRational(1, 250), 34855: 6400, 36867: "2020:02:02 20:20:20", MAKER_NOTE: b"seven b"}
PLACE = {1: "N", 2: (12.0, 34.0, 56.5)}
EXTENSIONS = ["tif", "jpg", "png", "webp"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def photograph(name, camera=CAMERA):
    tags = Image.Exif()
    tags.update({MAKE: "A maker", exif.EXIF: camera, exif.GPS: PLACE})
    Image.fromarray(PIXELS).save(name, exif=tags.tobytes())
    return name


def assert_is_kept(name, page=0):
    with Image.open(name) as picture:
        picture.seek(page)
        tags = picture.getexif()
        assert (tags[MAKE], tags.get_ifd(exif.EXIF), tags.get_ifd(exif.GPS)) == ("A maker", CAMERA, PLACE)


@pytest.mark.parametrize("source", EXTENSIONS)
@pytest.mark.parametrize("output", EXTENSIONS)
def test_exif_and_gps_are_kept(source, output):
    warnings = convert(photograph(f"in.{source}"), f"out.{output}")
    assert_is_kept(f"out.{output}")
    assert "EXIF" not in warnings and "TIFF tags" not in warnings and "after the end" not in warnings


@pytest.mark.parametrize("is_big", [False, True])
def test_each_page_keeps_its_own_also_in_a_bigtiff(monkeypatch, is_big):
    monkeypatch.setattr(tiff_codec, "_MAX_CLASSIC_BYTES", 0 if is_big else 2**31)
    Image.fromarray(PIXELS).save("in1.png"), photograph("in2.png")
    convert("in%d.png", "stack.tif"), convert("stack.tif", "out%d.jpg")
    with tifffile.TiffFile("stack.tif") as tiff:
        assert tiff.is_bigtiff == is_big and exif.EXIF not in tiff.pages[0].tags
        assert tiff.pages[1].tags.valueof(exif.EXIF)["ExposureTime"] == (1, 250)
        np.testing.assert_array_equal(tiff.pages[1].asarray(), PIXELS)
    assert_is_kept("out2.jpg")


def test_a_big_endian_tiff_keeps_them():
    tags = {MAKE: "A maker", exif.EXIF: CAMERA, exif.GPS: PLACE}
    Image.frombytes("I;16B", (24, 32), PIXELS.tobytes()).save("in.tif", tiffinfo=tags)
    assert not convert("in.tif", "out.tif") and Path("out.tif").read_bytes().startswith(b"MM")
    assert_is_kept("out.tif")


def test_what_cannot_be_kept_is_named_and_the_picture_is_written():
    assert "EXIF" in convert(photograph("in.tif"), "out.bmp")
    assert "too large" in convert(photograph("large.tif", CAMERA | {MAKER_NOTE: bytes(70_000)}), "out.jpg")
    Image.fromarray(PIXELS).save("cut.png", exif=Image.open(photograph("in.png")).info["exif"][:-20])
    assert "damaged" in convert("cut.png", "a.tif")
    with tifffile.TiffFile("in.tif") as tiff:
        at = tiff.pages.first.tags[exif.GPS].offset + 8
    data = bytearray(Path("in.tif").read_bytes())
    struct.pack_into("<I", data, at, len(data) - 1)
    Path("astray.tif").write_bytes(data)
    assert "damaged" in convert("astray.tif", "b.tif")
    np.testing.assert_array_equal([tifffile.imread(name) for name in ("a.tif", "b.tif")], [PIXELS] * 2)
