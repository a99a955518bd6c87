"""The training command: what decides its result, and what it refuses. These tests need the `train` extra."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from rtfilter.temporal.network import load_weights, read_weights
from training import sources
from training.config import STILL, VIDEO
from training.footage import random_clip
from training.pictures import PictureLibrary
from training.trainer import Trainer


def command(folder, *options):
    return [sys.executable, "-m", "training", folder, "--quick", *options]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    subprocess.run(command(folder), check=True)
    return folder


def test_a_run_makes_weights_like_the_shipped_ones_and_a_manifest(finished):
    made = read_weights(finished / "weights.npz")
    for ours, shipped in zip((*made.luma, *made.chroma), (*load_weights().luma, *load_weights().chroma), strict=True):
        assert {name: a.shape for name, a in ours.items()} == {name: a.shape for name, a in shipped.items()}
    assert made.luma.video["last"].any()  # it starts at zero
    assert not np.array_equal(made.luma.still["last"], made.luma.video["last"])
    assert len(json.loads((finished / "weights.json").read_text())["validation_gain_by_round"]["video"]) == 2


@pytest.mark.skipif(os.name != "posix", reason="kills a process group")
def test_a_run_that_is_killed_and_resumed_gives_the_same_weights(finished, tmp_path):
    with subprocess.Popen(command(tmp_path), stdout=subprocess.PIPE, text=True, start_new_session=True) as first:
        assert "video, round 1" in first.stdout.readline()
        os.killpg(first.pid, signal.SIGKILL)
    assert "video, round 1" not in subprocess.run(command(tmp_path), check=True, capture_output=True, text=True).stdout
    np.testing.assert_equal(*(dict(np.load(folder / "weights.npz")) for folder in (finished, tmp_path)))


def test_a_folder_with_other_files_or_another_run_is_left_alone(finished, tmp_path):
    (tmp_path / "weights.npz").write_text("mine")
    before = (finished / "weights.npz").read_bytes()
    for folder, cause in ((tmp_path, "is not empty"), (finished, "--seed 0")):
        refused = subprocess.run(command(folder, "--seed", "1"), capture_output=True, text=True)
        assert refused.returncode == 2 and cause in refused.stderr
    assert ((tmp_path / "weights.npz").read_text(), (finished / "weights.npz").read_bytes()) == ("mine", before)


def test_a_picture_that_is_not_the_pinned_one_is_refused(tmp_path):
    for name in sources.TRAINING_WALLPAPERS:
        (tmp_path / name).write_bytes(b"another picture")
    with pytest.raises(ValueError, match="is not the picture"):
        PictureLibrary(tmp_path)


def test_a_constant_of_zero_stays_zero_in_the_average():
    start = {name: array.copy() for name, array in load_weights().luma.video.items()}
    start["bands"][0, 2] = start["dct_bands"][0, 2] = 0
    trainer = Trainer(0, STILL, start)
    trainer._update_average()
    np.testing.assert_allclose(trainer.average.arrays()["bands"], start["bands"], rtol=1e-5)


def test_a_clip_depends_on_its_own_seed_alone():
    library = PictureLibrary(None)
    first, other, again = (random_clip(library, seed, VIDEO.mix).noisy for seed in (5, 6, 5))
    np.testing.assert_equal(first, again)
    assert not np.array_equal(first[0][0], other[0][0])
