"""The VapourSynth filter, in the real VapourSynth. VAPOURSYNTH_PYTHON may name another Python that has it."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.programs import documented_block, require

ROOT = Path(__file__).parents[2]
PYTHON = os.environ.get("VAPOURSYNTH_PYTHON", sys.executable)
ENVIRONMENT = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (ROOT, ROOT / "kernels")))}


@pytest.fixture(scope="module")
def python():
    require(not subprocess.run([PYTHON, "-c", "import vapoursynth"], capture_output=True).returncode, "VapourSynth")
    return lambda *arguments: subprocess.run([PYTHON, *arguments], env=ENVIRONMENT, check=True, timeout=600)


@pytest.mark.parametrize("check", ["threads", "threads_after_a_seek", "formats", "fields", "seek", "refusals"])
def test_in_a_script(python, check):
    python(Path(__file__).with_name("vapoursynth_script.py"), check)


def test_the_manuals_recipe_runs(python):
    recipe = documented_block("python", "vapoursynth").replace(
        'bs.VideoSource("tape.mkv")', "std.BlankClip(format=vs.YUV420P8)"
    )
    python("-c", f"{recipe}\nvs.get_output().clip.get_frame(0)")


def test_without_vapoursynth_one_line_says_how_to_install_it():
    code = "import sys; sys.modules['vapoursynth'] = None; import rtfilter.integrations.vapoursynth"
    failed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install vapoursynth" in failed.stderr.splitlines()[-1]
