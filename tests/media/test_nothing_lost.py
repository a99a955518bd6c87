"""All of an input is accounted for: what is not carried over is named in a warning."""

import io
import struct

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence, PngImagePlugin

from rtfilter import Denoiser, denoise_file
from rtfilter.errors import RtfilterError
from rtfilter.media.images.codecs import pillow
from tests.media.material import PICTURE, ffmpeg, summary

PIXELS = np.random.default_rng(0).integers(0, 256, (12, 32, 48), np.uint8)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def warnings_of(source, output):
    return "\n".join(denoise_file(source, output, lambda **given: Denoiser(strength=0, **given)).warnings)


def encoded(kind, **settings):
    Image.fromarray(PIXELS[0]).save(file := io.BytesIO(), kind, **settings)
    return file.getvalue()


def animation(name, **settings):
    first, *rest = map(Image.fromarray, PIXELS[:4])
    first.save(name, save_all=True, append_images=rest, **{"duration": 80} | settings)
    return name


def durations(name):
    with Image.open(name) as image:
        return [frame.copy().info["duration"] for frame in ImageSequence.Iterator(image)]


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "GIF", "WEBP", "BMP"])
def test_pictures_end_to_end_are_named_but_padding_is_not(kind, folder):
    (folder / "two").write_bytes(encoded(kind) * 2)
    (folder / "padded").write_bytes(encoded(kind) + bytes(9))
    assert "further pictures" in warnings_of("two", "a.tif")
    assert "after the end" not in warnings_of("padded", "b.tif")


@pytest.mark.parametrize(("trailer", "words"), [(b"\0\0\0\x18ftypmp42", "video clip"), (b"SEFT", "4 bytes")])
def test_what_follows_a_jpeg_is_named_and_a_thumbnail_is_not_its_end(trailer, words, folder):
    (folder / "in.jpg").write_bytes(encoded("JPEG", comment=encoded("JPEG"), progressive=True) + trailer)
    assert words in warnings_of("in.jpg", "out.jpg")


def test_a_private_png_chunk_is_named(folder):
    (info := PngImagePlugin.PngInfo()).add(b"scAl", b"2 nm")
    (folder / "in.png").write_bytes(encoded("PNG", pnginfo=info))
    assert "scAl" in warnings_of("in.png", "out.png")


def test_a_private_tiff_tag_is_kept_if_it_is_text_and_else_named():
    tifffile.imwrite("in.tif", PIXELS[0], metadata=None, extratags=[(65001, "s", 0, "2 nm"), (65002, "I", 1, 8)])
    assert warnings_of("in.tif", "out.tif").endswith(": 65002")
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.pages.first.tags.valueof(65001) == "2 nm"
    assert "TIFF tags" in warnings_of("out.tif", "out.png")


def test_a_metamorph_stack_keeps_every_plane(folder):
    planes = len(PIXELS)
    tags = [(33628, "I", 2, (0, 0)), (33629, "2I", 3 * planes, [1, 1, 2451545, 0, 2451545, 0] * planes)]
    tifffile.imwrite("in.stk", PIXELS[0], metadata=None, extratags=tags)
    stated, meant = (struct.pack("<HHI", 33629, 5, count) for count in (3 * planes, planes))
    (folder / "in.stk").write_bytes((folder / "in.stk").read_bytes().replace(stated, meant) + PIXELS[1:].tobytes())
    assert "UIC2" in warnings_of("in.stk", "out.tif")
    np.testing.assert_array_equal(tifffile.imread("out.tif", key=slice(None)), PIXELS)


def test_scanimage_keeps_its_last_page_and_its_channels_apart():
    with tifffile.TiffWriter("in.tif") as tiff:
        for page in PIXELS:
            tiff.write(page, metadata=None, software="SI.hChannels.channelSave = [1;3;4]", description="frameNumbers")
    made = []
    denoise_file("in.tif", "out.tif", lambda **given: made.append(Denoiser(**given)) or made[-1])
    assert len(made) == 3
    with Image.open("out.tif") as image:
        assert image.n_frames == len(PIXELS)


@pytest.mark.parametrize(("webp_loop", "gif_loop"), [(0, 0), (1, None), (3, 2)])
def test_an_animation_keeps_its_number_of_plays(webp_loop, gif_loop):
    names = [animation("a.webp", loop=webp_loop), "b.gif", "c.png", "d.webp"]
    for index, loop in enumerate([gif_loop, webp_loop, webp_loop]):
        warnings_of(*names[index : index + 2])
        with Image.open(names[index + 1]) as image:
            assert image.info.get("loop") == loop


def test_an_apngs_still_image_does_not_become_a_frame():
    assert "still image" in warnings_of(animation("in.png", default_image=True, duration=[200, 30, 900]), "out.png")
    assert durations("out.png") == [200, 30, 900]


@pytest.mark.parametrize("output", ["out.gif", "out.webp", "out.apng"])
def test_a_video_becomes_an_animation_of_the_same_length(output):
    warnings_of(ffmpeg("-f lavfi -i testsrc2=size=96x64:rate=30:duration=0.4", "in.mp4"), output)
    assert (len(durations(output)), sum(durations(output))) == (12, pytest.approx(400, abs=1))


def test_a_video_that_is_too_long_for_an_animation_is_refused(monkeypatch):
    monkeypatch.setattr(pillow, "LARGEST_ANIMATION", 96 * 64 * 3 * 5)
    with pytest.raises(RtfilterError, match="past frame 5"):
        warnings_of(ffmpeg(PICTURE, "in.mp4"), "out.gif")


def test_a_reel_name_is_kept_or_named():
    source = ffmpeg(f"{PICTURE} -timecode 01:02:03:04 -metadata:s:v reel_name=A001", "in.mov")
    assert not warnings_of(source, "out.mov")
    assert "A001" in summary("out.mov")
    assert "reel_name" in warnings_of(source, "out.y4m")


@pytest.mark.parametrize(("start", "is_named"), [("10:00:00:00", True), ("00:00:00:00", False)])
def test_a_timecode_in_mpeg_headers_is_named_unless_it_is_zero(start, is_named):
    source = ffmpeg(f"{PICTURE} -c:v mpeg2video -gop_timecode {start}", "in.mpg")
    assert ("timecode" in warnings_of(source, "out.mov")) == is_named


def test_a_cameras_data_track_is_named_though_it_states_a_timecode(folder):
    (folder / "in.srt").write_text("1\n00:00:00,000 --> 00:00:00,400\n" + "x" * 11 + "\1\2\3\1\4 and the lens\n")
    source = ffmpeg(f"{PICTURE} -i in.srt -c:s mov_text", "in.mp4")
    source.write_bytes(source.read_bytes().replace(b"tx3g", b"rtmd").replace(b"sbtl", b"meta"))
    assert "data stream" in warnings_of(source, "out.mp4")
