"""Test that video files keep their frames, timestamps, streams and metadata, and that damage is reported."""

import re
import struct

import av
import numpy as np
import pytest

from rtfilter.errors import RtfilterError, UsageError
from rtfilter.media.video.reading.decoding import open_video
from rtfilter.media.video.writing.containers import CONTAINERS
from tests.media.material import PICTURE, SOUND, colours, convert, ffmpeg, frames_of, lumas, summary, times

SUBTITLES = "1\n00:00:00,100 --> 00:00:00,300\nHéllo\n"
CHAPTERS = ";FFMETADATA1\ntitle=Fête\n[CHAPTER]\nTIMEBASE=1/1000\nSTART=0\nEND=400\ntitle=Opening\n"
HDR10 = (
    "-c:v libx265 -pix_fmt yuv420p10le "
    "-vf setparams=color_primaries=bt2020:color_trc=smpte2084:colorspace=bt2020nc "
    "-x265-params "
    "log-level=none:max-cll=1000,400:"
    "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"
)


def properties_of(path):
    with open_video(path, lambda _: None) as video:
        return video.properties


def packets(path, kind):
    """Return the time and the bytes of each packet in the first stream of this kind."""
    with av.open(path) as container:
        return [(float(p.pts * p.time_base), bytes(p)) for p in container.demux(**{kind: 0}) if p.size]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """Return an MP4 with only picture and sound."""
    return ffmpeg(f"{PICTURE} {SOUND}", tmp_path_factory.mktemp("plain") / "in.mp4")


@pytest.fixture(scope="module", params=["mp4", "mkv"])
def rich(request, tmp_path_factory):
    """Return a video with sound, subtitles, chapters, tags and cover art."""
    folder = tmp_path_factory.mktemp("rich")
    (folder / "s.srt").write_text(SUBTITLES, encoding="utf-8")
    (folder / "m.txt").write_text(CHAPTERS, encoding="utf-8")
    cover = ffmpeg(f"{PICTURE} -frames 1", folder / "cover.png")
    common = f"{PICTURE} {SOUND} -i {{}} -i {{}}"
    streams = "-map 0 -map 1 -map 2 -map_metadata 3 -c:a aac -metadata:s:a language=fra -disposition:s forced"
    if request.param == "mp4":
        arguments = f"{common} -i {{}} {streams} -map 4 -c:s mov_text -c:v:1 copy -disposition:v:1 attached_pic"
    else:
        labels = "-metadata:s:t mimetype=image/png -metadata:s:t filename=cover.png"
        arguments = f"{common} {streams} -c:s srt -attach {{}} {labels}"
    return ffmpeg(arguments, folder / f"in.{request.param}", folder / "s.srt", folder / "m.txt", cover)


@pytest.mark.parametrize("extension", CONTAINERS)
def test_every_container_gets_every_frame_nearly_unchanged(plain, tmp_path, extension):
    output = tmp_path / f"out{extension}"
    convert(plain, output)
    assert lumas(output).shape == (12, 64, 96)
    assert np.abs(lumas(output) - lumas(plain)).mean() < 2
    assert ("Audio:" in summary(output)) == (extension not in (".264", ".h264", ".265", ".hevc"))


@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv422p10le", "yuv444p16le", "gray", "gbrp12le", "yuva420p"])
def test_frames_are_filtered_in_their_own_format(tmp_path, pixel_format):
    source = ffmpeg(f"{PICTURE} -c:v ffv1 -pix_fmt {pixel_format}", tmp_path / "in.mkv")
    calls = []
    assert not convert(source, tmp_path / "out.mkv", lambda samples: samples // 2, calls, codec="ffv1")
    assert frames_of(tmp_path / "out.mkv")[0].format.name == pixel_format
    np.testing.assert_array_equal(lumas(tmp_path / "out.mkv"), lumas(source) // 2)
    assert (calls[0][0].settings["bit_depth"] or 8) == av.VideoFormat(pixel_format).components[0].bits


@pytest.mark.parametrize("extension", ["mp4", "mkv"])
def test_everything_beside_the_picture_is_kept(rich, tmp_path, extension):
    output = tmp_path / f"out.{extension}"
    assert not convert(rich, output)
    assert [data for _, data in packets(output, "audio")] == [data for _, data in packets(rich, "audio")]
    start, _ = next(each for each in packets(output, "subtitles") if "Héllo".encode() in each[1])
    assert start - times(output)[0] == pytest.approx(0.1, abs=0.03)
    for expected in ("Fête", "Opening", "(fra): Audio", "(forced)", "(attached pic)"):
        assert expected in summary(output)


def test_what_a_container_cannot_hold_is_named(rich, tmp_path):
    warnings = convert(rich, tmp_path / "out.ts")
    for expected in ("subtitle stream 2", "(png)", "chapters", "the tag title"):
        assert expected in warnings


@pytest.mark.parametrize(("audio", "extension", "codec"), [("pcm_s16le", "mp4", "aac"), ("ac3 -ac 6", "webm", "opus")])
def test_audio_that_does_not_fit_is_encoded_anew(tmp_path, audio, extension, codec):
    source = ffmpeg(f"{PICTURE} {SOUND} -c:a {audio}", tmp_path / "in.mkv")
    assert "re-encoded" in convert(source, tmp_path / f"out.{extension}")
    with av.open(tmp_path / f"out.{extension}") as container, av.open(source) as original:
        stream = container.streams.audio[0]
        assert (stream.name, stream.channels) == (codec, original.streams.audio[0].channels)
        sound = np.hstack([frame.to_ndarray() for frame in container.decode(stream)])
        assert sound.shape[1] / stream.rate == pytest.approx(0.48, abs=0.06)
        assert sound.max() > 0.05


@pytest.mark.parametrize("extension", ["mp4", "mkv", "webm"])
def test_variable_timestamps_are_kept(tmp_path, extension):
    source = ffmpeg(
        f"{PICTURE} -vf settb=1/1000,setpts=N*N*7+N*10 -fps_mode vfr -enc_time_base 1/1000", tmp_path / "in.mp4"
    )
    assert not convert(source, tmp_path / f"out.{extension}")
    np.testing.assert_allclose(times(tmp_path / f"out.{extension}"), times(source), atol=0.001)
    assert "moved" in convert(source, tmp_path / "out.avi")
    assert "frame rate varies" in convert(source, tmp_path / "out.y4m")
    assert len(frames_of(tmp_path / "out.avi")) == len(frames_of(tmp_path / "out.y4m")) == 12


@pytest.mark.parametrize(("name", "codec"), [("raw.h264", "libx264"), ("b.avi", "libx264"), ("b.avi", "mpeg4 -bf 2")])
def test_sources_without_timestamps_come_out_steady(tmp_path, name, codec):
    assert not convert(ffmpeg(f"{PICTURE} -c:v {codec}", tmp_path / name), tmp_path / "out.mp4")
    np.testing.assert_allclose(np.diff(times(tmp_path / "out.mp4")), [0.04] * 11)


def test_joined_broadcast_recordings_start_at_zero_and_run_on(tmp_path):
    part = ffmpeg(f"{PICTURE} -output_ts_offset 5000", tmp_path / "part.ts")
    (tmp_path / "in.ts").write_bytes(2 * part.read_bytes())
    convert(tmp_path / "in.ts", tmp_path / "out.mp4")
    np.testing.assert_allclose(times(tmp_path / "out.mp4"), np.arange(24) * 0.04, atol=0.001)


def test_mpeg1_keeps_its_aspect_and_its_times(tmp_path):
    source = ffmpeg(f"{PICTURE} {SOUND} -vf setsar=64/45", tmp_path / "in.mpg")
    assert not convert(source, tmp_path / "out.mpg")
    np.testing.assert_allclose(times(tmp_path / "out.mpg"), times(source), atol=0.001)
    before, after = (re.search(r"SAR \d+:\d+", summary(path))[0] for path in (source, tmp_path / "out.mpg"))
    assert after == before != "SAR 1:1"


@pytest.mark.parametrize("extension", ["mp4", "mov", "mkv"])
def test_rotation_aspect_and_colour_tags_are_kept(tmp_path, extension):
    tags = "setparams=range=pc:colorspace=smpte170m:color_primaries=bt470bg:color_trc=iec61966-2-1"
    upright = ffmpeg(f"{PICTURE} -vf setsar=4/3,{tags} -chroma_sample_location topleft", tmp_path / "a.mp4")
    source = ffmpeg("-display_rotation 90 -display_hflip -i {} -c copy", tmp_path / "in.mp4", upright)
    assert not convert(source, tmp_path / f"out.{extension}")
    before, after = properties_of(source), properties_of(tmp_path / f"out.{extension}")
    for name in ("pixel_aspect", "color_range", "colorspace", "color_primaries", "color_trc", "chroma_location"):
        assert getattr(after, name) == getattr(before, name)
    assert after.side_data["DISPLAYMATRIX"] == before.side_data["DISPLAYMATRIX"]
    assert (after.chroma_location, after.color_range, after.color_trc) == ("topleft", 2, 13)
    assert "SAR 4:3" in summary(tmp_path / f"out.{extension}")


@pytest.mark.parametrize("title", ["", "-metadata:s:v title=Vue"])
@pytest.mark.parametrize(("name", "codec"), [("out.webm", None), ("out.mkv", "ffv1")])
def test_matroska_states_the_pixel_aspect_for_codecs_that_cannot(tmp_path, name, codec, title):
    source = ffmpeg(f"{PICTURE} {SOUND} -vf setsar=64/45 -c:a libopus {title}", tmp_path / "in.mkv")
    assert not convert(source, tmp_path / name, codec=codec)
    assert "SAR 64:45" in summary(tmp_path / name)
    assert len(frames_of(tmp_path / name)) == 12
    with av.open(tmp_path / name) as container:
        assert container.streams.video[0].metadata.get("title") == ("Vue" if title else None)


@pytest.mark.parametrize("extension", ["mp4", "webm"])
def test_hdr_is_kept(tmp_path, extension):
    source = ffmpeg(f"{PICTURE} {HDR10}", tmp_path / "in.mp4")
    assert not convert(source, tmp_path / f"out.{extension}")
    before, after = properties_of(source), properties_of(tmp_path / f"out.{extension}")
    assert (after.pixel_format, after.color_trc, after.color_primaries) == ("yuv420p10le", 16, 9)
    assert after.side_data["CONTENT_LIGHT_LEVEL"] == before.side_data["CONTENT_LIGHT_LEVEL"]
    ours, theirs = (np.frombuffer(each.side_data["MASTERING_DISPLAY_METADATA"], "i4", 20) for each in (after, before))
    np.testing.assert_allclose(ours[::2] / ours[1::2], theirs[::2] / theirs[1::2], atol=1e-4)


@pytest.mark.parametrize("frames", [1, 2, 3])
def test_a_very_short_video_can_be_hevc(tmp_path, frames):
    convert(ffmpeg(f"{PICTURE} -frames {frames}", tmp_path / "in.mp4"), tmp_path / "out.mp4", codec="hevc")
    np.testing.assert_allclose(times(tmp_path / "out.mp4"), np.arange(frames) * 0.04)
    assert "hvc1" in summary(tmp_path / "out.mp4")


@pytest.mark.parametrize("order", ["t", "b"])
@pytest.mark.parametrize(("name", "output"), [("in.ts", "out.mp4"), ("in.y4m", "out.mkv"), ("in.ts", "out.y4m")])
def test_interlaced_video_is_filtered_by_field(tmp_path, order, name, output):
    source = ffmpeg(f"{PICTURE} -vf setfield={order}ff -flags +ildct+ilme", tmp_path / name)
    calls = []
    assert not convert(source, tmp_path / output, lambda samples: samples // 2, calls)
    (top, first), (bottom, second), (top_again, _) = calls[:3]
    assert top is top_again is not bottom
    np.testing.assert_array_equal([first, second], [lumas(source)[0, 0::2], lumas(source)[0, 1::2]])
    assert properties_of(tmp_path / output).interlacing == order
    assert np.abs(lumas(tmp_path / output) - lumas(source) // 2).mean() < 2


@pytest.mark.parametrize("extension", ["mp4", "mov", "mkv", "webm", "y4m"])
def test_odd_sizes_are_kept(tmp_path, extension):
    source = ffmpeg(f"{PICTURE} -vf scale=65:49,setsar=1 -c:v ffv1", tmp_path / "in.mkv")
    convert(source, tmp_path / f"out.{extension}")
    assert np.abs(lumas(tmp_path / f"out.{extension}") - lumas(source)).mean() < 2


@pytest.mark.parametrize(
    ("making", "name", "output"),
    [
        ("-c:v qtrle", "in.mov", "out.mp4"),
        ("-c:v qtrle", "in.mov", "out.y4m"),
        ("-c:v rawvideo -pix_fmt bgr24", "bottom-up.avi", "out.mkv"),
        ("-c:v rawvideo -pix_fmt pal8", "in.avi", "out.webm"),
        ("-c:v rawvideo -pix_fmt uyvy422", "in.avi", "out.mp4"),
        ("-c:v mjpeg", "full-range.avi", "out.mpg"),
        ("-c:v mjpeg", "full-range.avi", "out.webm"),
        ("-c:v ffv1 -pix_fmt gray", "in.mkv", "out.webm"),
        ("", "in.gif", "out.mp4"),
    ],
)
def test_a_change_of_pixel_format_keeps_the_colours(tmp_path, making, name, output):
    source = ffmpeg(f"{PICTURE} {making}", tmp_path / name)
    is_dithered = "pal8" in making or name.endswith(".gif")  # in colour, from pixel to pixel, which 4:2:0 averages
    convert(source, tmp_path / output, pix_fmt="yuv444p" if is_dithered else None)
    difference = colours(tmp_path / output) - colours(source)
    assert np.abs(np.median(difference, axis=(0, 1, 2))).max() < 1.5
    assert np.median(np.abs(difference)) < 3


def test_alpha_is_kept_or_named(tmp_path):
    source = ffmpeg(f"{PICTURE} -vf format=rgba,colorchannelmixer=aa=0.5 -pix_fmt yuva420p", tmp_path / "in.webm")
    assert not convert(source, tmp_path / "out.webm")
    with open_video(tmp_path / "out.webm", print) as video:
        assert abs(next(video.frames()).to_ndarray(format="rgba")[..., 3].mean() - 128) < 2
    assert "alpha channel is not kept" in convert(source, tmp_path / "out.mp4")


def test_a_change_of_size_midway_is_scaled_and_named(tmp_path):
    parts = [ffmpeg(f"{PICTURE} -s {size}", tmp_path / f"{size}.h264").read_bytes() for size in ("96x64", "48x32")]
    (tmp_path / "in.h264").write_bytes(b"".join(parts))
    assert "scaled to 96x64" in convert(tmp_path / "in.h264", tmp_path / "out.mp4")
    assert lumas(tmp_path / "out.mp4").shape == (24, 64, 96)


@pytest.mark.parametrize("making", ["-movflags faststart in.mp4", "in.mkv", "-c:v mjpeg in.avi", "in.flv", "in.y4m"])
def test_a_cut_off_file_gives_its_whole_frames_and_a_warning(tmp_path, making):
    options, _, name = making.rpartition(" ")
    source = ffmpeg(f"{PICTURE.replace('0.48', '2')} -bf 0 {options}", tmp_path / name)
    whole = lumas(source)
    source.write_bytes(source.read_bytes()[: source.stat().st_size * 2 // 3])
    assert "cut off" in convert(source, tmp_path / "out.nut")
    kept = lumas(tmp_path / "out.nut")
    assert 15 < len(kept) < 50
    np.testing.assert_array_equal(kept, whole[: len(kept)])


@pytest.mark.parametrize("name", ["in.mkv", "in.ts"])
def test_the_loss_of_the_last_few_bytes_is_noticed(tmp_path, name):
    source = ffmpeg(f"{PICTURE} {SOUND}", tmp_path / name)
    assert "cut off" not in convert(source, tmp_path / "whole.mkv")
    source.write_bytes(source.read_bytes()[:-100])
    assert "cut off" in convert(source, tmp_path / "out.mkv")


def test_a_damaged_audio_packet_does_not_stop_the_job(tmp_path):
    source = ffmpeg(f"{PICTURE} {SOUND} -c:a aac", tmp_path / "in.ts")
    header = packets(source, "audio")[5][1][:16]
    source.write_bytes(source.read_bytes().replace(header, header[:2] + b"\xfc" + header[3:]))
    assert "damaged packets of sound" in convert(source, tmp_path / "out.mp4")
    assert len(frames_of(tmp_path / "out.mp4")) == 12


@pytest.mark.parametrize("extension", ["mp4", "mkv"])
def test_what_an_edit_list_cut_off_stays_out(tmp_path, extension):
    whole = ffmpeg(f"{PICTURE} {SOUND}".replace("0.48", "1.2"), tmp_path / "whole.mp4")
    source = ffmpeg("-ss 0.8 -i {} -c copy", tmp_path / "in.mp4", whole)
    assert not convert(source, tmp_path / f"out.{extension}")
    np.testing.assert_allclose(times(tmp_path / f"out.{extension}"), np.arange(10) * 0.04, atol=0.101)


@pytest.mark.parametrize("codec", ["hevc", "av1", "vp8", "prores_ks", "mjpeg", "mpeg4"])
def test_another_codec_can_be_chosen(plain, tmp_path, codec):
    convert(plain, tmp_path / "out.mkv", codec=codec)
    assert f"Video: {codec.removesuffix('_ks')}" in summary(tmp_path / "out.mkv")
    assert np.median(np.abs(colours(tmp_path / "out.mkv") - colours(plain))) < 3


@pytest.mark.parametrize("ruined", [5, 10, 11])
def test_a_ruined_frame_costs_only_itself(tmp_path, ruined):
    source = ffmpeg(f"{PICTURE} -g 1", tmp_path / "in.mp4")
    data = packets(source, "video")[ruined][1]
    source.write_bytes(source.read_bytes().replace(data, b"\xff" * len(data)))
    assert "damaged" in convert(source, tmp_path / "out.mkv")
    np.testing.assert_allclose(times(tmp_path / "out.mkv"), np.delete(np.arange(12), ruined) * 0.04)


def test_ffmpegs_log_is_never_listened_to(plain, tmp_path, monkeypatch):
    """A log callback can deadlock: a decoder's thread waits for the GIL, held by the thread that frees the decoder."""
    levels = []
    monkeypatch.setattr(av.logging, "set_level", levels.append)
    convert(plain, tmp_path / "out.mp4")
    assert not levels


def test_a_lower_crf_gives_a_larger_file(plain, tmp_path):
    for crf in (10, 40):
        convert(plain, tmp_path / f"{crf}.mp4", crf=crf)
    assert (tmp_path / "10.mp4").stat().st_size > 1.5 * (tmp_path / "40.mp4").stat().st_size


def test_a_codec_that_the_container_refuses_is_explained(plain, tmp_path):
    with pytest.raises(UsageError, match="choose another --codec"):
        convert(plain, tmp_path / "out.webm", codec="h264")
    assert not list(tmp_path.iterdir())


def test_files_without_video_are_explained(plain, tmp_path):
    (tmp_path / "notes.txt").write_text("Not a film.\n" * 200)
    (tmp_path / "no-index.mp4").write_bytes(plain.read_bytes()[:2000])
    ffmpeg(SOUND, tmp_path / "sound.wav")
    for name, message in [("notes.txt", "no video"), ("sound.wav", "no video"), ("no-index.mp4", "index is missing")]:
        with pytest.raises(RtfilterError, match=message):
            convert(tmp_path / name, tmp_path / "out.mp4")


def test_an_oversized_video_is_refused_by_its_header(tmp_path):
    source = ffmpeg(f"{PICTURE} -c:v rawvideo", tmp_path / "in.avi")
    source.write_bytes(source.read_bytes().replace(struct.pack("<2I", 96, 64), struct.pack("<2I", 60_000, 60_000)))
    with pytest.raises(RtfilterError, match="past the limit"):
        convert(source, tmp_path / "out.mp4")
