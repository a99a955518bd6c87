"""Tests of `rtfilter demo` without a window."""

import re
import sys

import numpy as np
import pytest
from PIL import Image

from rtfilter.cli.main import main
from rtfilter.live.config import CameraConfig
from rtfilter.live.conversion import from_bgr, to_bgr
from rtfilter.live.sources.demo import DemoSource
from tests.live.support import LOG, Command


def test_with_no_display_and_no_opencv_the_demo_writes_a_picture_and_its_figures(tmp_path):
    without_opencv = "import sys; sys.modules['cv2'] = None"
    with Command("demo", "--frames", 8, cwd=tmp_path, prelude=without_opencv) as command:
        assert command.finish() == 0
        assert "Running without a window" in command.err
        assert re.match(r"8 frames, [\d.]+ fps, 0 dropped", command.out)
        printed = re.search(r"PSNR ([\d.]+) dB before, ([\d.]+) dB after", command.out).groups()

    halves = np.hsplit(np.asarray(Image.open(tmp_path / "rtfilter-demo.png"))[..., ::-1].astype(float), 2)
    clean = to_bgr(from_bgr(DemoSource(CameraConfig(), LOG, dark=False).clean(7 / 30)))
    before, after = (10 * np.log10(255**2 / np.mean((half - clean) ** 2)) for half in halves)
    assert printed == (f"{before:.1f}", f"{after:.1f}")
    assert after > before + 3


def test_an_earlier_picture_is_kept(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rtfilter-demo.png").write_text("earlier")
    assert main(["demo", "--no-window", "--frames", "1"]) == 0
    assert "Wrote rtfilter-demo-2.png" in capsys.readouterr().out
    assert (tmp_path / "rtfilter-demo.png").read_text() == "earlier"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not remove the current folder")
def test_a_folder_that_cannot_be_written_is_explained(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tmp_path.rmdir()
    assert main(["demo", "--no-window", "--frames", "1"]) == 1
    assert "Run from a folder you can write to" in capsys.readouterr().err


def test_the_dark_scene_is_brightened(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", "--dark", "--no-window", "--frames", "3"]) == 0
    before, after = np.hsplit(np.asarray(Image.open(tmp_path / "rtfilter-demo.png")), 2)
    assert before.mean() < 35 < 80 < after.mean()
