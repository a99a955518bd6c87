"""Test the choice of encoder and pixel format for each container."""

import os
import sys
from pathlib import Path

import pytest

from rtfilter.errors import UsageError
from rtfilter.media.video.writing.containers import CONTAINERS
from rtfilter.media.video.writing.encoders import choose_encoder
from tests.processes import run_python


@pytest.mark.parametrize(
    ("name", "pixel_format", "width", "expected"),
    [
        ("a.mp4", "yuv420p", 64, ("libx264", "yuv420p")),
        ("a.mkv", "yuvj422p", 64, ("libx264", "yuvj422p")),
        ("a.mp4", "yuv420p10le", 64, ("libx265", "yuv420p10le")),
        ("a.mp4", "yuv420p", 63, ("libvpx-vp9", "yuv420p")),
        ("a.mov", "yuv420p", 63, ("libx264", "yuv444p")),
        ("a.mkv", "rgb24", 64, ("libx264", "yuv444p")),
        ("a.mp4", "yuva420p", 64, ("libx264", "yuv420p")),
        ("a.mkv", "yuv411p", 64, ("libx264", "yuv422p")),
        ("a.mov", "rgba", 64, ("prores_ks", "yuva444p10le")),
        ("a.mkv", "gray16le", 64, ("ffv1", "gray16le")),
        ("a.webm", "yuva420p", 64, ("libvpx-vp9", "yuva420p")),
    ],
)
def test_the_encoder_follows_from_the_extension_and_the_frames(name, pixel_format, width, expected):
    encoder = choose_encoder(CONTAINERS[Path(name).suffix], pixel_format, width, 48)
    assert (encoder.name, encoder.pixel_format) == expected


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("a.mp4", {"codec": "aac"}, "no video encoder 'aac'"),
        ("a.mp4", {"codec": "nonsense"}, "no video encoder"),
        ("a.mp4", {"crf": 52}, "0 to 51"),
        ("a.mkv", {"codec": "ffv1", "crf": 1}, "has no CRF"),
    ],
)
def test_a_wrong_request_is_explained(name, settings, message):
    with pytest.raises(UsageError, match=message):
        choose_encoder(CONTAINERS[Path(name).suffix], "yuv420p", 64, 48, **settings)


@pytest.mark.skipif(sys.platform != "linux" or os.geteuid() != 0, reason="only root on Linux is given that priority")
def test_av1_leaves_no_thread_at_real_time_priority(tmp_path):
    code = f"""
        import os
        from rtfilter.media.video.writing.writer import VideoWriter
        from tests.media.material import NOISY, convert, ffmpeg

        def policies():
            return {{os.sched_getscheduler(int(thread)) for thread in os.listdir("/proc/self/task")}}

        def finish(writer, real=VideoWriter.finish):
            print(policies() == before)  # while the encoder's threads are there
            real(writer)

        VideoWriter.finish, before, os.environ["SVT_LOG"] = finish, policies(), "1"
        convert(ffmpeg(NOISY, {str(tmp_path / "in.y4m")!r}), {str(tmp_path / "out.mkv")!r}, codec="av1")
    """
    assert run_python(code) == "True"
