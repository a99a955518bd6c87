"""The shipped weights are those that their manifest describes, and were trained for this engine."""

import hashlib
import json
import re
from importlib import resources
from pathlib import Path

import pytest

from rtfilter.temporal import features
from rtfilter.temporal.network import load_weights
from training import manifest, sources

WEIGHTS = resources.files("rtfilter.temporal").joinpath("weights.npz").read_bytes()
MANIFEST = json.loads(resources.files("rtfilter.temporal").joinpath("weights.json").read_text(encoding="utf-8"))
DRIFT = 0.02  # in decibels; other processors round differently


def test_the_weights_are_the_first_seeds_and_are_small():
    assert hashlib.sha256(WEIGHTS).hexdigest() == MANIFEST["weights_sha256"]
    assert MANIFEST["command"].endswith("--seed 0")
    assert re.fullmatch("[0-9a-f]+", MANIFEST["commit"])
    assert MANIFEST["versions"] == manifest.pinned_versions()
    assert len(WEIGHTS) < 300_000


def test_the_engine_scores_as_it_did_when_they_were_trained():
    """If this fails, a change has moved the engine's results. Train again, as docs/temporal.md describes."""
    assert manifest.fixed_set_scores(load_weights()) == pytest.approx(MANIFEST["fixed_set_psnr"], abs=DRIFT)


def test_those_scores_notice_a_small_change_in_the_engine(monkeypatch):
    monkeypatch.setattr(features, "MODE_SAMPLES", 15)
    assert manifest.fixed_set_scores(load_weights()) != pytest.approx(MANIFEST["fixed_set_psnr"], abs=DRIFT)


def test_no_test_or_benchmark_uses_a_training_picture():
    names = [Path(file).stem.replace("ihc", "immunohistochemistry") for file in sources.SAMPLES]
    for path in (*Path(manifest.ROOT, "tests").rglob("*.py"), *Path(manifest.ROOT, "bench").glob("*.py")):
        text = path.read_text(encoding="utf-8")
        assert path == Path(__file__) or not [name for name in names if re.search(rf"\b{name}\b", text)], path
