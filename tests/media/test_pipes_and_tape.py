"""NUT and Matroska on pipes, and a declared field order."""

import os
import subprocess
import sys

import av
import numpy as np
import pytest

from rtfilter.errors import UsageError
from rtfilter.media.video.stream import field_order_of
from tests.media.material import FFMPEG, NOISY, PICTURE, SOUND, convert, ffmpeg, frames_of, lumas, summary, times
from tests.programs import documented_block, posix_only

UNEVEN = "-vf select=lt(n\\,4)+eq(n\\,7)+gt(n\\,9),setsar=32/27,setparams=colorspace=bt709:range=pc -fps_mode vfr"


def piped(source, *options):
    """Return the file that `rtfilter denoise - -` makes of another, and what it says."""
    command = [sys.executable, "-m", "rtfilter", "denoise", "-", "-", *options]
    done = subprocess.run(command, input=source.read_bytes(), capture_output=True, check=True)
    (result := source.with_name("piped")).write_bytes(done.stdout)
    return result, done.stderr.decode()


@pytest.mark.parametrize(("name", "codec"), [("in.mkv", "ffv1"), ("in.mkv", "rawvideo"), ("in.nut", "rawvideo")])
def test_a_pipe_is_answered_in_kind_with_its_times_tags_and_sound(tmp_path, name, codec):
    source = ffmpeg(f"{NOISY} {SOUND} {UNEVEN} -c:v {codec} -c:a pcm_s16le", tmp_path / name)
    result, said = piped(source)
    assert ("warning" in said) == ("keeps more than NUT" in said) == (name == "in.nut")
    with av.open(str(source)) as before, av.open(str(result)) as after:
        assert (after.format.name, after.streams.video[0].name) == (before.format.name, codec)
        assert name == "in.nut" or after.streams.video[0].sample_aspect_ratio == pytest.approx(32 / 27, rel=0.01)
        np.testing.assert_equal(*([bytes(each) for each in file.demux(audio=0)] for file in (before, after)))
    assert len(times(result)) == 7
    np.testing.assert_allclose(times(result), times(source), atol=1e-3)
    assert [(f.colorspace, f.color_range) for f in frames_of(result)] == [
        (f.colorspace, f.color_range) for f in frames_of(source)
    ]
    assert lumas(result).std() < 0.5 * lumas(source).std()


def test_format_chooses_another_and_says_what_that_loses(tmp_path):
    source = ffmpeg(f"{NOISY} {UNEVEN} -c:v ffv1", tmp_path / "in.mkv")
    result, said = piped(source, "--format", "nut")
    assert "Input #0, nut" in summary(result) and "colour matrix, pixel aspect" in said
    assert piped(source, "--format", "y4m")[0].read_bytes().startswith(b"YUV4MPEG2")
    with pytest.raises(UsageError, match="--format is for a pipe"):
        convert(source, tmp_path / "out.mkv", format="nut")


@posix_only
def test_a_pipe_that_ends_before_its_header_says_may_only_be_trimmed(tmp_path):
    source = ffmpeg(NOISY.replace("0.48", "2"), tmp_path / "long.mkv")
    words = [FFMPEG, "-v", "error", "-i", source, "-frames:v", "3", "-c:v", "ffv1", "-f", "matroska", "-"]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as sender:
        assert "trimmed" in convert(f"/dev/fd/{sender.stdout.fileno()}", tmp_path / "out.mkv")


def test_cover_art_passes_through_a_pipe(tmp_path):
    cover = ffmpeg(f"{PICTURE} -frames:v 1", tmp_path / "cover.png")
    source = ffmpeg(f"{NOISY} -c:v ffv1 -attach {{}} -metadata:s:t mimetype=image/png", tmp_path / "in.mkv", cover)
    result, said = piped(source)
    assert "warning" not in said and cover.read_bytes() in result.read_bytes()


@pytest.mark.parametrize("seconds", [0.1, 8])  # a long one is checked while it runs
def test_a_pipe_names_what_it_loses(tmp_path, seconds):
    upright = ffmpeg(NOISY.replace("0.48", str(seconds)) + " -c:v mpeg4", tmp_path / "upright.mp4")
    source = ffmpeg("-display_rotation 90 -i {} -c copy", tmp_path / "in.mp4", upright)
    assert "rotation" in convert(source, os.devnull, format="nut")
    assert not convert(source, os.devnull, format="matroska")


@posix_only
def test_the_manuals_recipe_keeps_uneven_times(tmp_path):
    source = ffmpeg(f"{NOISY} {SOUND} {UNEVEN} -c:v ffv1", tmp_path / "noisy.mkv")
    (tmp_path / "ffmpeg").symlink_to(FFMPEG)
    path = os.pathsep.join([str(tmp_path), os.path.dirname(sys.executable), os.environ["PATH"]])  # noqa: PTH120
    subprocess.run(["sh", "-c", documented_block("sh", "denoise - -")], cwd=tmp_path, env={"PATH": path}, check=True)
    np.testing.assert_allclose(times(tmp_path / "clean.mkv"), times(source), atol=1e-3)
    assert "bt709" in (described := summary(tmp_path / "clean.mkv")) and "Audio:" in described


@pytest.mark.parametrize(("source", "result"), [("in.mkv", "out.mkv"), ("in.y4m", "out.y4m"), ("in.y4m", "out.mkv")])
@pytest.mark.parametrize(("flagged", "declared"), [("prog", "bff"), ("tff", "progressive")])
def test_field_order_overrules_the_flags(tmp_path, source, result, flagged, declared):
    codec, calls = "-c:v ffv1" * source.endswith("mkv"), []
    source = ffmpeg(f"{PICTURE} -vf setfield={flagged} {codec}", tmp_path / source)
    convert(source, tmp_path / result, calls=calls, field_order=declared)
    assert {len(picture) for _, picture in calls} == {32 if declared == "bff" else 64}
    assert field_order_of(frames_of(tmp_path / result)[0]) == declared[0]


def test_ffv1_has_only_key_frames(tmp_path):
    convert(ffmpeg(PICTURE, tmp_path / "in.y4m"), tmp_path / "out.mkv", codec="ffv1")
    assert [frame.key_frame for frame in frames_of(tmp_path / "out.mkv")] == [True] * 12
