"""The last release's examples still run, and the pickles of every release still open.

Each folder here holds what that commit's own code stored. An example that was a fragment has lines around it to run it.
"""

import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest

import rtfilter
from rtfilter import Additive, Combined, Denoiser, FilmGrain, Multiplicative, NoiseProfile, Poisson
from tests.footage import COFFEE
from tests.media.material import NOISY, ffmpeg
from tests.processes import run_python
from tests.programs import needs_aiortc

FIRST, _, LAST = RELEASES = [Path(__file__).with_name(commit) for commit in ("546627b", "f1b2646", "e3ea1e0")]
CHANGELOG = Path(__file__).parents[2] / "CHANGELOG.md"


def opened_as_the_changelog_says():
    """Run the changelog's code as it is written, on the file objects.pickle in the working folder."""
    blocks = re.findall(r"```python\n(.*?)```", CHANGELOG.read_text("utf-8"), re.DOTALL)
    (code,) = (block for block in blocks if "Unpickler" in block)
    exec(code, names := {})
    return names["objects"]


@pytest.mark.parametrize(
    "example",
    [
        pytest.param(path, id=path.name, marks=[needs_aiortc] if "aiortc" in path.read_text("utf-8") else [])
        for path in sorted(LAST.glob("*.py.txt"))
    ],
)
def test_its_examples_run(example, tmp_path):
    for name in ("noisy.mp4", "noisy.mov"):
        ffmpeg(NOISY, tmp_path / name)
    done = subprocess.run([sys.executable, example], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("line", (LAST / "imports.txt").read_text("utf-8").splitlines())
def test_each_import_works_on_its_own(line):
    assert run_python(f"{line}; print('done')") == "done"


def test_importing_rtfilter_leaves_the_import_system_alone():
    code = "import sys; finders = [*sys.meta_path]; import rtfilter; print(sys.meta_path == finders)"
    assert run_python(code) == "True"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_its_pickles_open_whole(release, monkeypatch):
    monkeypatch.chdir(release)
    stored = pickle.loads(Path("objects.pickle").read_bytes()) if release == LAST else opened_as_the_changelog_says()
    assert stored["models"] == [Additive(3, 1), Multiplicative(0.2), Combined(2, 0.1), Poisson(4), FilmGrain(1, 0.4)]
    assert stored["profile"] == NoiseProfile(2.5, (16.0, 200.0), ((1.0, 2.0), (3.0, 4.0)))
    assert stored["functions"] == [getattr(rtfilter, name) for name in stored["exports"]]
    expected = [
        Denoiser(),
        Denoiser(
            "motion", strength=1.5, noise=(2, 3, 4), estimate_every=7, channel_order="rgb", bit_depth=10, threads=1
        ),
        Denoiser("lee", noise=Combined(2, 0.1), window=(3, 9)),
        Denoiser("meer", noise="multiplicative", window=5),
    ]
    if release != FIRST:
        expected.append(Denoiser("best", brighten="auto", channel_axis=-1, alpha=False, nodata=0))
        assert repr(stored["with_layout"]) == repr(Denoiser(layout="nv12", brighten=1.5))
    if release == LAST:
        expected.append(Denoiser(deflicker=True))
    for denoiser, twin in zip(stored["denoisers"], expected, strict=True):
        assert repr(denoiser) == repr(twin)
        assert (denoiser(COFFEE) == twin(COFFEE)).all()
