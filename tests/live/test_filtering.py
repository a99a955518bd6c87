"""Tests of changing the filter's settings while frames flow."""

import subprocess
import sys
import threading

import numpy as np
import pytest

from rtfilter import Denoiser
from rtfilter.cli.main import build_parser
from rtfilter.denoiser import METHODS
from rtfilter.live.filtering import LiveFilter
from rtfilter.options.live import make_live_filter
from tests.live.support import numbered_picture, wait_until

NOISY = numbered_picture(20, sigma=8)


def test_the_old_method_filters_on_while_the_next_compiles(monkeypatch):
    compiled = threading.Event()
    monkeypatch.setattr(Denoiser, "warm_up", lambda *_: compiled.wait())
    live_filter = LiveFilter(Denoiser(METHODS[0]), Denoiser)
    live_filter.choose_next_method()
    assert live_filter(NOISY).std() < NOISY.std()
    assert (live_filter.method, live_filter.chosen_method) == METHODS[:2]
    compiled.set()
    wait_until(lambda: live_filter.method == METHODS[1], "the switch")


@pytest.mark.parametrize("options", [["--window", "5"], ["--model", "multiplicative", "--sigma", "0.1"]])
def test_every_method_is_reached_despite_options_that_some_refuse(options, monkeypatch):
    monkeypatch.setattr(Denoiser, "warm_up", lambda *_: None)
    live_filter = make_live_filter(build_parser().parse_args(["live", "--method", "lee", *options]))
    reached = set()
    for _ in METHODS:
        live_filter.choose_next_method()
        wait_until(lambda: live_filter.method == live_filter.chosen_method, "the switch")
        reached.add(live_filter.method)
    assert reached == set(METHODS)


def test_nothing_is_compiled_or_loaded_after_the_warm_up():
    code = """
from numba.core import event
from rtfilter import Denoiser
from rtfilter.live.filtering import LiveFilter
from rtfilter.live.sources.demo import add_camera_noise, draw_scene
live_filter = LiveFilter(Denoiser(), Denoiser)
live_filter.warm_up(draw_scene(0, 321, 241))
with event.install_recorder("numba:compiler_lock") as recorder:
    for index in range(35):
        live_filter(add_camera_noise(draw_scene(index, 321, 241), index, seed=index))
print(len(recorder.buffer))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "0\n"


def test_strength_applies_to_the_next_frame_and_to_a_replay():
    live_filter = LiveFilter(Denoiser(), Denoiser)
    assert live_filter.replay([NOISY]).std() < NOISY.std()
    live_filter.strength = 0
    assert np.array_equal(live_filter(NOISY), NOISY)
    assert np.array_equal(live_filter.replay([numbered_picture(0), NOISY]), NOISY)
