"""All of an input is accounted for: what is not carried over is named in a warning."""

import io
import struct

import numpy as np
import OpenEXR
import pytest
import tifffile
from PIL import Image, ImageSequence, PngImagePlugin

from rtfilter import Denoiser, denoise_file
from rtfilter.errors import RtfilterError
from rtfilter.media.images.codecs import pillow
from tests.media.material import NOISY, PICTURE, SOUND, Listener, convert, ffmpeg, summary

PIXELS = np.random.default_rng(0).integers(0, 256, (12, 32, 48), np.uint8)
NOTES = b"a maker's notes, " * 20


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def warnings_of(source, output):
    return "\n".join(
        denoise_file(source, output, lambda **given: Denoiser(strength=0, **given), observer=Listener()).warnings
    )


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


@pytest.mark.parametrize("kind", ["png", "jpg", "gif", "webp", "bmp", "tif", "pgm", "exr", "fits"])
def test_what_follows_a_picture_is_named_but_padding_is_not(kind, folder):
    Image.fromarray(PIXELS[0]).save("source.png")
    convert("source.png", f"one.{kind}")
    data = (folder / f"one.{kind}").read_bytes()
    for name, trailer in {"two": data, "noted": NOTES, "padded": bytes(9)}.items():
        (folder / name).write_bytes(data + trailer)
    assert ("2 images" if kind == "fits" else "further pictures") in convert("two", "a.tif")
    assert f"{len(NOTES)} bytes of other data" in convert("noted", "b.tif")
    assert "after the end" not in convert("padded", "c.tif")


@pytest.mark.parametrize("layout", [{}, {"tile": (16, 16)}, {"bigtiff": True}, {"ome": True}, {"truncate": True}])
def test_a_stack_has_no_trailer_until_one_is_added(layout, folder):
    tifffile.imwrite("in.tif", PIXELS, **layout)
    assert not convert("in.tif", "a.tif")
    (folder / "in.tif").write_bytes((folder / "in.tif").read_bytes() + NOTES)
    assert "other data" in convert("in.tif", "b.tif")


@pytest.mark.parametrize("kind", ["mp4", "mov", "mkv", "avi", "flv", "wmv"])
def test_what_follows_a_video_is_read_or_named(kind, folder):
    data = ffmpeg(PICTURE, f"one.{kind}").read_bytes()
    for name, trailer in {"two": data, "noted": NOTES, "padded": bytes(99)}.items():
        (folder / name).write_bytes(data + trailer)
    calls = []
    assert ("after the end" in convert("two", "a.y4m", calls=calls)) == (len(calls) < 24)
    assert f"{len(NOTES)} bytes" in convert("noted", "b.y4m")
    assert "after the end" not in convert("padded", "c.y4m")


def test_a_makers_boxes_in_an_mp4_are_named(folder):
    def box(name, body):
        return (8 + len(body)).to_bytes(4) + name + body

    data = ffmpeg(PICTURE, "plain.mp4").read_bytes()
    assert not convert("plain.mp4", "a.mp4")
    before, _, header = data.rpartition(b"moov")
    extended = box(b"moov", header + box(b"udta", box(b"GPMF", NOTES)))
    (folder / "in.mp4").write_bytes(before[:-4] + extended + box(b"uuid", NOTES))
    assert convert("in.mp4", "b.mp4").endswith("GPMF, uuid")


def test_parts_of_a_picture_that_no_reader_takes_are_named(folder):
    webp = encoded("WEBP", xmp=b"<x/>").replace(b"XMP ", b"C2PA")
    files = {
        "APP1 (FLIR)": encoded("JPEG", extra=b"\xff\xe1\0\x0aFLIR\0raw"),
        "a comment": encoded("GIF", comment="by me"),
        "C2PA": webp,
        "comment": b"P5\n# exposure 20 ms\n48 32\n255\n" + PIXELS[0].tobytes(),
    }
    for index, (words, data) in enumerate(files.items()):
        (folder / "in").write_bytes(data)
        assert words in convert("in", f"{index}.tif")
    OpenEXR.File({"focalLength": 35.0}, {"Y": PIXELS[0].astype(np.float32)}).write("in.exr")
    assert convert("in.exr", "exr.tif").endswith("focalLength")


def test_a_motion_photo_no_longer_announces_its_clip(folder):
    (folder / "in.jpg").write_bytes(encoded("JPEG", xmp=b'<a GCamera:MotionPhoto="1"/>') + b"\0\0\0\x18ftypmp42")
    convert("in.jpg", "out.jpg")
    assert b'MotionPhoto="0"' in (folder / "out.jpg").read_bytes()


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


def test_a_tiffs_measured_numbers_are_kept_and_an_unknown_standard_tag_is_named():
    kept = {65001: ("d", 1, 2.5e-9), 65002: ("2I", 1, (1, 3)), 286: ("2I", 1, (7, 2)), 318: ("2I", 2, (1, 3, 1, 3))}
    tags = [(code, *each) for code, each in kept.items()]
    tifffile.imwrite("in.tif", PIXELS[0], metadata=None, extratags=[*tags, (290, "H", 1, 2)])
    assert convert("in.tif", "out.tif").endswith(": 290 (GrayResponseUnit)")
    with tifffile.TiffFile("out.tif") as tiff:
        assert [tiff.pages.first.tags.valueof(code) for code in kept] == [each[2] for each in kept.values()]


def test_what_a_video_cannot_say_of_its_pages_is_named():
    assert "looping" in convert(animation("thrice.gif", loop=2), "a.mkv")
    assert "looping" not in convert(animation("once.gif"), "b.mkv")
    Image.fromarray(PIXELS[0]).save("scan.png", dpi=(4000, 4000))
    assert "resolution" in convert("scan.png", "c.mkv")


def test_a_gif_that_browsers_would_slow_down_gets_a_warning():
    for rate in (50, 60):
        source = ffmpeg(f"-f lavfi -i testsrc2=size=96x64:rate={rate}:duration=0.1", f"{rate}.mp4")
        assert ("slowly" in convert(source, f"{rate}.gif")) == (rate > 50)


def test_a_streams_own_tags_are_kept_or_named():
    source = ffmpeg(f"{PICTURE} {SOUND} -c:a aac -metadata:s:v serial=77 -metadata:s:a language=deu", "in.mkv")
    assert not convert(source, "out.mkv")
    assert convert(source, "out.mp4").endswith(": the tag SERIAL")
    assert "language" in convert(source, "out.avi")


def test_a_second_timecode_is_kept_or_named():
    timecodes = "-metadata:s:v:0 timecode=01:00:00:00 -metadata:s:v:1 timecode=02:00:00:00"
    source = ffmpeg(f"{PICTURE} {PICTURE} -map 0 -map 1 {timecodes}", "in.mov")
    for output in ("out.mp4", "out.mkv"):
        assert ("timecode" in convert(source, output)) != ("02:00:00:00" in summary(output))


def test_a_camcorders_record_is_named():
    source = ffmpeg(f"{PICTURE} -c:v libx264", "in.ts")
    source.write_bytes(source.read_bytes().replace(b"x264 - core", b"MDPM - core"))  # it stands in the same place
    assert "camcorder" in convert(source, "out.mkv")


@pytest.mark.parametrize(
    "output", ["tif", "fits", "exr", "png", "jpg", "bmp", "gif", "webp", "pgm", "mkv", "mp4", "y4m"]
)
@pytest.mark.parametrize("share", [0.5, 0.999])
def test_every_kind_of_output_names_a_lack_of_room(output, share, folder):
    resource = pytest.importorskip("resource")
    convert(ffmpeg(f"{NOISY} -pix_fmt gray -compression_algo raw -frames:v 1", "in.tif"), f"whole.{output}")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * (folder / f"whole.{output}").stat().st_size), limits[1]))
    try:
        with pytest.raises(RtfilterError, match=r"too large$"):
            convert("in.tif", f"out.{output}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(list(folder.iterdir())) == 2
