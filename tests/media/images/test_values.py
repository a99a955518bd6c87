"""Test that samples keep their values and their meaning between formats that can hold them."""

import imagecodecs
import numpy as np
import OpenEXR
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from rtfilter import denoise, denoise_file
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.media.images.codecs import tiff as tiff_codec
from tests.media.material import PICTURE, convert, ffmpeg, frames_of, lumas, observe, times
from tests.pictures import around, gain, hills, holes, noisy

GDAL_NODATA = 42113


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def counts(*shape, top=4096, dtype="uint16"):
    return np.random.default_rng(0).uniform(0, top, shape).astype(dtype)


def pages(name):
    with tifffile.TiffFile(name) as tiff:
        return np.array([page.asarray() for page in tiff.pages])


@pytest.mark.parametrize(("dtype", "nodata"), [("uint16", 0), ("int16", -9999), ("float32", -9999.5)])
@pytest.mark.parametrize("stated", [True, False])
def test_no_data_stays_out_of_its_neighbours(dtype, nodata, stated):
    clean, mask = hills(400, 900), holes()
    before = np.where(mask, nodata, noisy(clean, 50, dtype="uint16").astype(float)).astype(dtype)
    tifffile.imwrite("a.tif", before, extratags=[(GDAL_NODATA, "s", 0, str(nodata))] * stated)
    assert not denoise_file("a.tif", "b.tif", nodata=None if stated else nodata).warnings
    with tifffile.TiffFile("b.tif") as tiff:
        after, ring = tiff.asarray(), around(mask)
        assert float(tiff.pages.first.tags.valueof(GDAL_NODATA)) == nodata
    np.testing.assert_array_equal(after == nodata, mask)
    assert gain(clean[ring], before[ring], after[ring]) > 2


def test_no_data_goes_through_fits_and_is_named_where_it_is_lost():
    tifffile.imwrite("a.tif", before := counts(9, 11, top=5), extratags=[(GDAL_NODATA, "s", 0, "3")])
    assert "no-data" in convert("a.tif", "b.png")
    assert "no-data" not in convert("a.tif", "b.fits") + convert("b.fits", "c.tif")
    with tifffile.TiffFile("c.tif") as tiff:
        assert tiff.pages.first.nodata == 3
        np.testing.assert_array_equal(tiff.asarray(), before)
    with pytest.raises(UsageError, match="no value of these uint16"):
        convert("a.tif", "d.tif", nodata=-1)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint16", "int32", "float32", "float64"])
@pytest.mark.parametrize("shape", [(9, 11), (3, 9, 11), (5, 9, 11), (2, 4, 9, 11)])
def test_fits_keeps_its_counts_its_header_and_its_tables(dtype, shape):
    before = counts(*shape, top=200, dtype=dtype)
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5])])
    fits.HDUList([fits.PrimaryHDU(before, fits.Header({"OBJECT": "M31"})), table]).writeto("a.fits", checksum=True)
    assert not convert("a.fits", "b.fits", lambda image: image + 1)
    with fits.open("b.fits", checksum=True) as units:
        np.testing.assert_array_equal(units[0].data, before + 1)
        assert (units[0].data.dtype.name, units[0].header["OBJECT"], units[1].data["flux"]) == (dtype, "M31", 1.5)
    assert "FITS header" in convert("a.fits", "b.tif")
    upright = np.moveaxis(before, 0, 2)[None] if shape[0] == 3 else before.reshape(-1, 9, 11)
    np.testing.assert_array_equal(pages("b.tif"), upright[:, ::-1])


def test_scaled_fits_gives_physical_values_and_its_blanks_stay():
    unit = fits.PrimaryHDU(stored := counts(9, 11, top=9, dtype="int16"))
    unit.header.update(BSCALE=0.5, BZERO=100, BLANK=3)
    unit.writeto("a.fits")
    convert("a.fits", "b.fits")
    np.testing.assert_array_equal(fits.getdata("b.fits"), np.where(stored == 3, np.nan, stored / 2 + 100))


def test_three_frames_in_fits_are_not_read_as_colour():
    tifffile.imwrite("a.tif", before := counts(3, 9, 11), photometric="minisblack")
    convert("a.tif", "b.fits")
    convert("b.fits", "c.tif")
    np.testing.assert_array_equal(pages("c.tif"), before)


@pytest.mark.parametrize("dtype", ["float16", "float32"])
def test_exr_keeps_light_above_one_and_its_other_channels(dtype):
    before, depth = counts(9, 11, 3, top=9, dtype=dtype) - 1, counts(9, 11, dtype="float32")
    OpenEXR.File({"owner": "me"}, {"RGB": before, "Z": depth}).write("a.exr")
    assert "not Z" in convert("a.exr", "b.exr", lambda image: image * 2)
    result = OpenEXR.File("b.exr")
    np.testing.assert_array_equal(result.channels()["RGB"].pixels, before * 2, strict=True)
    np.testing.assert_array_equal(result.channels()["Z"].pixels, depth)
    assert result.header()["owner"] == "me"
    assert "further channels" in convert("a.exr", "b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), before, strict=True)
    assert "clipped" in convert("a.exr", "b.png")


@pytest.mark.parametrize("route", ["tif", "pgm", "png", "fits", "nut"])
def test_twelve_bit_counts_are_never_rescaled(route):
    tifffile.imwrite("a.tif", before := counts(16, 16), bitspersample=12)
    convert("a.tif", f"b.{route}")
    convert(f"b.{route}", "c.tif")
    np.testing.assert_array_equal(tifffile.imread("c.tif"), before)


@pytest.mark.parametrize("pixel_format", ["gray10le", "gray12le", "gbrp12le"])
def test_deep_video_keeps_its_counts_as_pages(pixel_format):
    source = ffmpeg(f"{PICTURE} -pix_fmt {pixel_format} -c:v ffv1", "a.mkv")
    convert(source, "b.tif")
    np.testing.assert_array_equal(pages("b.tif").reshape(12, 64, 96, -1)[..., 0], lumas(source))


@pytest.mark.parametrize("pixel_format", ["gray16be", "rgb48be", "rgba64be"])
def test_a_deep_animation_keeps_its_frames_and_their_times(pixel_format):
    raw = ffmpeg(f"{PICTURE} -pix_fmt {pixel_format} -c:v rawvideo", "a.nut")
    assert not convert(ffmpeg("-i {} -f apng", "a.png", raw), "b.png")
    assert [frame.format.name for frame in frames_of("b.png")] == [pixel_format] * 12
    np.testing.assert_array_equal(lumas("b.png"), lumas(raw))
    np.testing.assert_allclose(times("b.png"), times(raw))


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((3, 9, 11), {"photometric": "rgb", "planarconfig": "separate"}),
        ((2, 3, 9, 11), {"photometric": "rgb", "planarconfig": "separate"}),
        ((5, 9, 11), {"photometric": "minisblack", "planarconfig": "separate"}),
    ],
)
def test_planar_samples_stay_planar(shape, options):
    tifffile.imwrite("a.tif", before := counts(*shape), **options)
    assert not convert("a.tif", "b.tif", lambda image: image[:, ::-1])
    np.testing.assert_array_equal(tifffile.imread("b.tif"), before[..., ::-1], strict=True)


def test_lab_is_filtered_across_zero():
    clean = np.dstack([hills(), hills(-20, 20), hills(10, -10)])
    before = np.rint(np.random.default_rng(0).normal(clean, 8))
    tifffile.imwrite("a.tif", (before % 256).astype(np.uint8), photometric="cielab")
    denoise_file("a.tif", "b.tif")
    with Image.open("b.tif") as image:
        assert image.mode == "LAB"
    assert gain(clean[..., 1:], before[..., 1:], tifffile.imread("b.tif").view(np.int8)[..., 1:]) > 4
    with pytest.raises(RtfilterError, match="neither grey nor RGB"):
        convert("a.tif", "b.png")


@pytest.mark.parametrize("huge", [False, True])
def test_an_imagej_stack_stays_in_one_piece(huge, monkeypatch):
    if huge:
        monkeypatch.setattr(tiff_codec, "_MAX_CLASSIC_BYTES", 0)
    tifffile.imwrite("a.tif", before := counts(4, 2, 9, 11), imagej=True, metadata={"axes": "TCYX"})
    convert("a.tif", "b.tif")
    with tifffile.TiffFile("b.tif") as tiff:
        assert tiff.is_imagej and not tiff.is_bigtiff and tiff.series[0].dataoffset
        np.testing.assert_array_equal(tiff.asarray(), before, strict=True)


@pytest.mark.parametrize("kind", [{}, {"imagej": True}, {"ome": True}])
def test_few_photons_keep_their_mean_as_integers_and_as_floats(kind):
    photons = np.random.default_rng(0).poisson(0.2, (12, 64, 96)).astype(np.uint16)
    tifffile.imwrite("a.tif", photons, metadata={"axes": "TYX"}, **kind)
    assert "--dtype float32" in denoise_file("a.tif", "b.tif").notes[0]
    assert tifffile.imread("b.tif").mean() == pytest.approx(photons.mean(), rel=0.02)
    assert not denoise_file("a.tif", "c.tif", dtype="float32").notes
    result = tifffile.imread("c.tif")
    assert (result.shape, result.dtype) == (photons.shape, np.float32)
    assert result.mean() == pytest.approx(photons.mean(), rel=0.05)
    with pytest.raises(UsageError, match="holds floats"):
        denoise_file("a.tif", "d.mkv", dtype="float32")


@pytest.mark.parametrize("order", ["rggb", "gbrg"])
def test_a_mosaic_gains_as_much_as_its_planes_do_apart(order):
    levels = np.reshape([{"r": 0.5, "g": 1, "b": 0.25}[letter] for letter in order], (2, 2))
    clean = np.stack([(hills(1000, 3000, (192, 256)) * np.tile(levels, (96, 128)))[:-1, :-1]] * 5)
    before, apart = noisy(clean, 60, dtype="uint16"), np.empty(clean.shape)
    for y, x in np.ndindex(2, 2):
        apart[:, y::2, x::2] = denoise(before[:, y::2, x::2], "temporal", time_axis=0)
    tifffile.imwrite("a.tif", before, photometric="minisblack")
    assert not denoise_file("a.tif", "b.tif", bayer=order).warnings
    assert gain(clean, apart, pages("b.tif")) > -1.5
    assert "--bayer" in denoise_file("a.tif", "c.tif").notes[0]
    assert gain(clean, pages("b.tif"), pages("c.tif")) > -0.5
    calls = []
    assert not observe("a.tif", "d.tif", calls=calls, bayer="none").notes
    assert calls[0][1].shape == before.shape[1:]


def test_colour_is_no_mosaic(tmp_path):
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(counts(8, 8, 3)))
    with pytest.raises(UsageError, match="in colour"):
        convert("a.png", "b.png", bayer="rggb")


def test_specks_on_a_black_background_are_no_low_counts():
    picture = (np.random.default_rng(0).random((96, 128)) < 0.02).astype(np.uint8)
    picture[:, :40] = 200
    Image.fromarray(picture).save("a.png")
    assert not convert("a.png", "b.png", lambda image: image // 2 * 2)


def test_a_stack_as_video_has_its_channels_filtered_apart_and_says_what_is_lost():
    stack = np.broadcast_to(np.array([50, 150], np.uint8)[:, None, None], (3, 2, 16, 16))
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "TCYX"})
    calls = []
    warnings = convert("a.tif", "b.nut", calls=calls)
    assert "channels take turns" in warnings and "axes and units" in warnings
    assert len({(denoiser, picture[0, 0]) for denoiser, picture in calls}) == len({each for each, _ in calls}) == 2


def test_lost_meanings_are_named():
    tifffile.imwrite("geo.tif", counts(8, 8), extratags=[(33550, "d", 3, (30, 30, 0))])
    assert convert("geo.tif", "c.png") == "not kept in PNG: georeferencing"


def test_fits_may_be_packed_with_gzip():
    fits.writeto("a.fits.gz", before := counts(4, 9, 11))
    assert not convert("a.fits.gz", "b.fits")
    np.testing.assert_array_equal(fits.getdata("b.fits"), before)
