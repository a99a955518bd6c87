"""The GStreamer element, in the real GStreamer."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import av
import numpy as np
import pytest

from rtfilter import Denoiser
from rtfilter.frames.av_frames import components
from tests.footage import COFFEE, film
from tests.programs import SYSTEM_PYTHON, documented_command, require

pytestmark = pytest.mark.slow

WIDTH, HEIGHT, FRAMES = 94, 64, 9  # GStreamer pads rows of this width
SCRIPT = Path(__file__).with_name("gstreamer_script.py")


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    require(shutil.which("gst-launch-1.0"), "GStreamer's tools")
    plain = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    plain["GST_REGISTRY"] = str(tmp_path_factory.mktemp("gstreamer") / "registry.bin")
    printed = subprocess.run([sys.executable, "-m", "rtfilter", "gstreamer"], env=plain, capture_output=True, text=True)
    require(not printed.stderr, "GStreamer's Python loader")
    return plain | dict(line.split("=", 1) for line in printed.stdout.splitlines())


def launch(pipeline, environment, folder, **options):
    command = ["gst-launch-1.0", "-q", *pipeline.split()]
    return subprocess.run(command, env=environment, cwd=folder, timeout=300, capture_output=True, text=True, **options)


@pytest.mark.parametrize(
    ("name", "plain", "pixel_format", "method"),
    [
        ("I420", "I420", "yuv420p", "best"),
        ("NV12", "I420", "yuv420p", "temporal"),
        ("YUY2", "Y42B", "yuv422p", "temporal"),
        ("P010_10LE", "I420_10LE", "yuv420p10le", "temporal"),
        ("GRAY8", "GRAY8", "gray", "temporal"),
        ("BGRx", "GBR", "gbrp", "temporal"),
    ],
)
def test_its_frames_equal_those_of_map(environment, tmp_path, name, plain, pixel_format, method):
    """The pictures are repacked on both sides of the element, and read from a tee before it and after it."""
    (tmp_path / "in.raw").write_bytes(np.array(film([COFFEE[:HEIGHT, :96]] * FRAMES, 10)).tobytes())
    source = f"filesrc location=in.raw ! rawvideoparse format=bgr width=96 height={HEIGHT} ! videocrop right=2"
    repack = f"videoconvert chroma-mode=none dither=none ! video/x-raw,format={plain}"
    pipeline = f"{source} ! videoconvert ! video/x-raw,format={name} ! tee name=t"
    pipeline += f" t. ! queue ! {repack} ! filesink location=before async=false"
    pipeline += f" t. ! queue ! rtfilter method={method} strength=1.2 ! {repack} ! filesink location=after async=false"
    assert "Traceback" not in launch(pipeline, environment, tmp_path, check=True).stderr

    def frames(file):
        data, depth = np.fromfile(tmp_path / file, np.uint8).reshape(FRAMES, -1), 2 if "10" in plain else 1
        shapes = [view.shape for view in components(av.VideoFrame(WIDTH, HEIGHT, pixel_format))]
        strides = [-(-width * depth // 4) * 4 for _, width in shapes]
        ends = np.cumsum([height * stride for (height, _), stride in zip(shapes, strides, strict=True)])
        for frame in data:
            parts = zip(np.split(frame, ends[:-1]), shapes, strict=True)
            planes = tuple(part.view(f"<u{depth}").reshape(height, -1)[:, :width] for part, (height, width) in parts)
            yield np.dstack([planes[2], *planes[:2]]) if plain == "GBR" else planes

    expected = Denoiser(method, strength=1.2, channel_order="rgb", bit_depth=10).map(frames("before"))
    for result, wanted, noisy in zip(frames("after"), expected, frames("before"), strict=True):
        np.testing.assert_equal(result, wanted)
        assert not np.array_equal(result[0], noisy[0])


def test_a_wrong_property_is_an_error_that_names_it(environment, tmp_path):
    failed = launch("videotestsrc num-buffers=1 ! rtfilter brighten=lots ! fakesink", environment, tmp_path)
    assert failed.returncode and "brighten: 'lots' is neither auto" in failed.stderr


@pytest.mark.parametrize("check", ["latency", "seek", "fields", "new_caps", "properties", "look", "slip"])
def test_in_a_running_pipeline(environment, check):
    subprocess.run([SYSTEM_PYTHON, SCRIPT, check], env=environment, check=True, timeout=300)


def test_the_manuals_recipe_runs(environment, tmp_path):
    words = documented_command("gst-launch-1.0")
    recipe = " ".join(words[1:]).replace("v4l2src", "videotestsrc num-buffers=3").replace("autovideosink", "fakesink")
    launch(recipe, environment, tmp_path, check=True)


def test_without_gstreamer_one_line_says_how_to_install_it(tmp_path):
    command = [sys.executable, "-m", "rtfilter", "gstreamer"]
    printed = subprocess.run(
        command,
        env=os.environ | dict.fromkeys(("PATH", "XDG_CACHE_HOME"), str(tmp_path)),
        capture_output=True,
        text=True,
    )
    assert [line.partition("=")[0] for line in printed.stdout.splitlines()] == [
        "GST_PLUGIN_PATH",
        "PYTHONPATH",
        "GST_REGISTRY",
    ]
    assert len(printed.stderr.splitlines()) == 1 and "apt install" in printed.stderr
