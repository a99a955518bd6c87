"""An editor's work: a part of a video, before and after, a folder of videos, and an encoder's own options."""

from fractions import Fraction
from functools import partial

import av
import numpy as np
import pytest
from PIL import Image, ImageOps

from rtfilter import Denoiser, denoise_file
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.media.video.cutting import RUN_IN, RUN_OUT, later_timecode
from rtfilter.media.video.reading import decoding
from rtfilter.options.values import moment
from tests.media.material import NOISY, PICTURE, Listener, colours, ffmpeg, frames_of, lumas, observe, summary, times

COUNTING = "-f lavfi -i color=size=64x48:rate=25:duration=40,geq=lum=16+2*mod(N\\,100):cb=128:cr=128"


def numbers(path):
    return np.rint((lumas(path).mean(axis=(1, 2)) - 16) / 2).astype(int).tolist()


@pytest.mark.parametrize(
    ("name", "codec", "seeks"),
    [
        *((f"in.{each}", "-g 50 -crf 5", True) for each in ("mp4", "mkv", "ts", "flv")),
        ("in.mp4", "-g 50 -crf 5 -output_ts_offset 7", True),
        ("in.avi", "-g 50 -q:v 2", True),
        ("in.y4m", "", True),
        ("in.264", "-g 50 -crf 5", False),
    ],
)
def test_a_part_has_its_own_frames_from_time_zero_and_the_rest_is_not_decoded(
    tmp_path, monkeypatch, name, codec, seeks
):
    decoded, decode, calls = [], decoding._decode_packet, []
    monkeypatch.setattr(decoding, "_decode_packet", lambda *arguments: decoded.append(0) or decode(*arguments))
    source, out = ffmpeg(f"{COUNTING} {codec}", tmp_path / name), tmp_path / "out.mkv"
    observer = observe(source, out, calls=calls, start=33.2, duration=0.4, codec="ffv1")
    assert numbers(out) == list(range(30, 40)) and times(out) == pytest.approx(np.arange(10) / 25, abs=0.002)
    assert (observer.frames, len(calls)) == (10, RUN_IN + 10 + RUN_OUT) and "cut off" not in str(observer.warnings)
    assert (len(decoded) < 550) == seeks


@pytest.mark.parametrize(("codec", "error"), [("pcm_s16le", 0), ("pcm_s24be", 0), ("aac", 1024)])
def test_the_sound_is_cut_with_the_picture(tmp_path, codec, error):
    sound = "-f lavfi -i aevalsrc=sin(3000*t)*between(t\\,20.5\\,20.7)/2:d=40:s=48000"
    observe(ffmpeg(f"{COUNTING} {sound} -c:a {codec}", tmp_path / "in.mov"), tmp_path / "out.mov", start=20, duration=1)
    with av.open(tmp_path / "out.mov") as container:
        frames = list(container.decode(audio=0))
    samples = abs(np.concatenate([each.to_ndarray().ravel() for each in frames]).astype(float))
    assert abs(len(samples) - 48000) <= error
    assert frames[0].time + np.argmax(samples > samples.max() / 2) / 48000 == pytest.approx(0.5, abs=0.002)


def test_chapters_subtitles_and_the_timecode_move_with_the_part(tmp_path):
    chapters = "".join(f"[CHAPTER]\nTIMEBASE=1/1\nSTART={at}\nEND={at + 10}\ntitle=At {at}\n" for at in (0, 10, 20, 30))
    (tmp_path / "c.txt").write_text(f";FFMETADATA1\n{chapters}")
    (tmp_path / "s.srt").write_text("1\n00:00:02,000 --> 00:00:03,000\nA\n\n2\n00:00:18,500 --> 00:00:19,500\nB\n")
    source = ffmpeg(
        f"{COUNTING} -i {{}} -i {{}} -map_chapters 1 -timecode 01:00:00:00",
        tmp_path / "in.mkv",
        tmp_path / "c.txt",
        tmp_path / "s.srt",
    )
    observe(source, tmp_path / "out.mkv", start=19, duration=2)
    with av.open(tmp_path / "out.mkv") as container:
        assert [(each["metadata"]["title"], each["end"] * each["time_base"]) for each in container.chapters()] == [
            ("At 10", 1),
            ("At 20", 2),
        ]
        assert [(each.pts, each.duration) for each in container.demux(subtitles=0) if each.size] == [(0, 500)]
    assert "01:00:19:00" in summary(tmp_path / "out.mkv") and "01:00:00:00" not in summary(tmp_path / "out.mkv")


@pytest.mark.parametrize(
    ("timecode", "frames", "later"),
    [
        ("00:00:59;29", 1, "00:01:00;02"),
        ("00:09:59;29", 1, "00:10:00;00"),
        ("00:01:00;02", 107_892, "01:01:00;02"),
        ("23:59:59:29", 2, "00:00:00:01"),
    ],
)
def test_a_timecode_skips_its_dropped_numbers(timecode, frames, later):
    assert later_timecode(timecode, frames, Fraction(30000, 1001)) == later


@pytest.mark.parametrize(("out", "options"), [("out.mkv", {"codec": "ffv1"}), ("out.tif", {"dtype": "float32"})])
def test_the_first_frame_of_a_part_is_as_clean_as_its_last(tmp_path, out, options):
    source = ffmpeg(NOISY.replace("0.48", "4") + " -pix_fmt gray -c:v ffv1", tmp_path / "in.mkv")
    denoise_file(source, tmp_path / out, start=3, duration=0.4, **options)
    frames = lumas(tmp_path / out) if "codec" in options else pytest.importorskip("tifffile").imread(tmp_path / out)
    assert len(frames) == 10 and frames[0].std() < 1.2 * frames[-1].std() + 0.05


def test_a_part_past_the_end_is_refused_and_leaves_no_file(tmp_path):
    for name in ("in.mp4", "in.y4m"):
        with pytest.raises(RtfilterError, match=r"from 90 s: its last is at 0\.44 s"):
            observe(ffmpeg(PICTURE, tmp_path / name), tmp_path / "out.mp4", start=90)
    assert not (tmp_path / "out.mp4").exists()


@pytest.mark.parametrize(("text", "seconds"), [("1:23.5", 83.5), ("01:02:03,5", 3723.5), ("0", 0), ("2 min", 120)])
def test_times_are_read_as_people_type_them(text, seconds):
    assert moment(text) == seconds


@pytest.mark.parametrize(
    ("made", "name", "out"),
    [
        ("-c:v ffv1", "in.mkv", "out.nut"),
        ("-vf scale=95:63 -c:v ffv1", "in.mkv", "out.nut"),
        ("-pix_fmt yuv422p10le -strict -1", "in.y4m", "out.y4m"),
        ("-frames:v 1", "in.png", "out.png"),
        ("-frames:v 1 -c:v ffv1", "in.mkv", "out.png"),
    ],
)
def test_side_by_side_has_before_and_after_brightened_alike(tmp_path, made, name, out):
    source = ffmpeg(f"{NOISY},eq=brightness=-0.3 {made}".replace(" -vf ", ","), tmp_path / name)
    paths = [tmp_path / f"{each}{out}" for each in range(3)]
    for path, strength, both in zip(paths, (1, 0, 1), (True, False, False), strict=True):
        denoise_file(
            source, path, partial(Denoiser, brighten=1, strength=strength), side_by_side=both, observer=Listener()
        )
    both, before, after = map(lumas, paths)
    seam = 4 if (name, out) == ("in.mkv", "out.png") else 0  # where enlarging the chroma mixes the halves
    width, left = after.shape[2], after.shape[2] // 2 * 2 - seam
    np.testing.assert_array_equal(both[..., seam - width :], after[..., seam:])
    np.testing.assert_allclose(both[..., : -width - seam], before[..., :left], atol=1)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_before_is_on_the_left_however_a_photograph_is_stored(tmp_path, orientation):
    (exif := Image.Exif())[274] = orientation
    Image.new("L", (16, 16), 50).save(tmp_path / "in.png", exif=exif)
    observe(tmp_path / "in.png", tmp_path / "out.png", lambda picture: picture + 100, side_by_side=True)
    assert np.array(ImageOps.exif_transpose(Image.open(tmp_path / "out.png")))[0].tolist() == [50] * 16 + [150] * 16


@pytest.mark.parametrize("degrees", [90, 180, 270])
def test_before_is_on_the_left_in_a_phones_video(tmp_path, degrees):
    upright = ffmpeg("-f lavfi -i color=black:size=32x32:duration=0.2", tmp_path / "upright.mp4")
    source = ffmpeg(f"-display_rotation {degrees} -i {{}} -c copy", tmp_path / "in.mp4", upright)
    observe(source, tmp_path / "out.mp4", lambda plane: np.maximum(plane, 128), side_by_side=True)
    (shown,) = colours(ffmpeg("-i {} -frames:v 1", tmp_path / "shown.png", tmp_path / "out.mp4"))
    assert shown.shape == (32, 64, 3) and shown[:, :30].max() < 10 < 100 < shown[:, 34:].min()


def test_a_folder_of_videos_is_one_job_that_can_go_on(tmp_path):
    (tmp_path / "in/day").mkdir(parents=True)
    for name, more in (("a.mp4", ""), ("day/b.mkv", ""), ("c.png", "-frames:v 1")):
        ffmpeg(f"{PICTURE} {more}", tmp_path / "in" / name)
    expected, run = [], partial(observe, tmp_path / "in", tmp_path / "out", crf=20)
    (observer := Listener()).expect = expected.append
    assert run(observer=observer).frames == expected[0] == 25
    (tmp_path / "out/day/b.mkv").unlink()
    with pytest.raises(RtfilterError, match="--overwrite"):
        run()
    assert [run(skip_existing=True).frames for _ in range(2)] == [12, 0]
    assert observe(tmp_path / "in/a.mp4", tmp_path / "out/a.mp4", skip_existing=True).frames == 0
    with pytest.raises(UsageError, match="opposite"):
        run(skip_existing=True, overwrite=True)


def test_each_file_of_a_folder_gets_its_own_default_method(tmp_path):
    (tmp_path / "in").mkdir()
    sources = ffmpeg(NOISY, tmp_path / "in/a.y4m"), ffmpeg(f"{NOISY} -frames:v 1", tmp_path / "in/b.png")
    denoise_file(tmp_path / "in", tmp_path / "out")
    for source in sources:
        denoise_file(source, tmp_path / source.name)
        assert (tmp_path / source.name).read_bytes() == (tmp_path / "out" / source.name).read_bytes()


def test_an_encoders_own_options_reach_it_or_are_named(tmp_path):
    run = partial(observe, ffmpeg(PICTURE.replace("96x64", "320x240"), tmp_path / "in.mkv"), tmp_path / "out.mov")
    for options, words in (({"profle": "x"}, "libx264 has no option profle"), ({"preset": "x"}, "refuses preset=x")):
        with pytest.raises(UsageError, match=words):
            run(codec_options=options)
    run(codec="dnxhd", codec_options={"profile": "dnxhr_hq"})
    assert "DNXHR HQ" in summary(tmp_path / "out.mov") and len(frames_of(tmp_path / "out.mov")) == 12


@pytest.mark.parametrize("codec", sorted({"h264_nvenc", "hevc_qsv", "h264_amf", "h264_v4l2m2m"} & av.codecs_available))
def test_an_encoder_writes_or_says_that_its_hardware_is_missing(tmp_path, codec):
    try:
        observe(ffmpeg(PICTURE.replace("96x64", "320x240"), tmp_path / "in.mkv"), tmp_path / "out.mp4", codec=codec)
    except UsageError as error:
        assert "finds no hardware" in str(error)
    else:
        assert len(frames_of(tmp_path / "out.mp4")) == 12
