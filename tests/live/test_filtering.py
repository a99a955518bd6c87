"""Tests of changing the filter's settings while frames flow."""

import itertools
import threading
from dataclasses import replace

import numpy as np
import pytest

from rtfilter import Denoiser
from rtfilter.denoiser import METHODS
from rtfilter.live import clock
from rtfilter.live.filtering import LiveFilter
from rtfilter.options.common import FilterConfig
from tests.live.support import LOG, frame_of, numbered_picture, play, wait_until
from tests.processes import run_python

NOISY = replace(frame_of(numbered_picture(20, sigma=8)), filtered=None)


def following(config, live_filter=None):
    live_filter = live_filter or LiveFilter(LOG, lambda: None)
    wait_until(lambda: live_filter.follow(config) or live_filter.config == config, "the compile")
    return live_filter


def test_the_old_method_filters_on_while_the_next_compiles(monkeypatch):
    live_filter, compiled = following(FilterConfig()), threading.Event()
    monkeypatch.setattr(Denoiser, "warm_up", lambda *_: compiled.wait())
    live_filter.follow(FilterConfig("lee"))
    assert live_filter(NOISY).filtered.planes[0].std() < NOISY.original.planes[0].std()
    assert (live_filter.config.method, live_filter.is_preparing) == ("temporal", True)
    compiled.set()
    assert following(FilterConfig("lee"), live_filter).denoiser.method == "lee"


def test_the_look_is_switched_on_the_same_denoiser_once_its_kernels_are_ready(monkeypatch):
    live_filter, compiled = following(FilterConfig()), threading.Event()
    denoiser, wanted = live_filter.denoiser, FilterConfig(strength=2, sharpen=1, white_balance=True)
    live_filter(NOISY)
    monkeypatch.setattr(Denoiser, "warm_up", lambda *_: compiled.wait())
    live_filter.follow(wanted)
    assert (denoiser.strength, denoiser.sharpen) == (2, 0)
    compiled.set()
    assert following(wanted, live_filter).denoiser is denoiser and denoiser.sharpen == 1 and denoiser.sigma
    live_filter.follow(replace(wanted, grain=0.5))
    assert denoiser.grain == 0.5 and not live_filter.is_preparing


def test_a_change_that_cannot_be_compiled_is_named_once_and_the_old_filter_stays(monkeypatch, caplog):
    live_filter = following(FilterConfig())
    monkeypatch.setattr(Denoiser, "warm_up", lambda *_: 1 / 0)
    wait_until(lambda: live_filter.follow(FilterConfig("lee")) or caplog.text, "the failure")
    assert live_filter(NOISY).filtered and not live_filter.is_preparing and "ZeroDivisionError" in caplog.text


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_no_setting_and_no_step_leaves_a_kernel_for_the_filters_thread_to_compile(method):
    code = f"""
        from rtfilter.denoiser import step_to
        from rtfilter.live.conversion import from_bgr
        from rtfilter.live.filtering import prepared
        from rtfilter.live.sources.demo import add_camera_noise, draw_scene
        from rtfilter.options.common import FilterConfig
        from rtfilter.temporal.config import steps_from
        from rtfilter_kernels.engine import jit
        for settings in ({{"brighten": "auto", "destripe": True}}, {{}}, {{"deflicker": True}}, {{"sigma": 5.0}}):
            denoiser, methods = prepared(FilterConfig({method!r}, **settings)), steps_from({method!r})
            ready = len(jit.dispatchers)
            for index in range(12):
                step_to(denoiser, methods[index % len(methods)])
                denoiser.strength = (1, 1, 0, 0.5)[index // 3]
                size = (321, 241) if index < 10 else (1280, 720)
                denoiser(from_bgr(add_camera_noise(draw_scene(index, *size) // 3, index, seed=index)))
            print(*(each.py_func.__name__ for each in jit.dispatchers[ready:]), end="")
    """
    assert run_python(code) == ""


@pytest.mark.parametrize(("is_live", "running"), [(True, "fast"), (False, "motion")])
def test_a_live_source_that_outruns_the_filter_gets_a_lighter_method_and_a_file_does_not(monkeypatch, is_live, running):
    live_filter, ticks = following(FilterConfig("motion")), itertools.count()
    monkeypatch.setattr(clock, "now", lambda: next(ticks) / 20)
    for index in range(40):
        frame = live_filter(frame_of(numbered_picture(20, sigma=8), index / 25, is_live=is_live))
    assert frame.filtered and (live_filter.method, live_filter.config.method) == (running, "motion")
    assert live_filter.denoiser._context.filter.last_frame.config.compensates != is_live


def test_strength_applies_to_the_next_frame_but_the_first_light_waits_for_its_kernels():
    live_filter = following(FilterConfig())
    live_filter.follow(FilterConfig(strength=0, brighten=2))
    assert np.array_equal(live_filter(NOISY).filtered.planes[0], NOISY.original.planes[0])
    assert following(FilterConfig(strength=0, brighten=2), live_filter)(NOISY).stops == 2


@pytest.mark.parametrize(("depth", "deflicker", "told"), [(8, False, 1), (8, True, 0), (0, False, 0)])
def test_the_user_is_told_once_of_flicker_that_is_left_in(caplog, depth, deflicker, told):
    caplog.set_level("INFO")
    images = (np.full((48, 64, 3), 100 + depth * np.sin(2.1 * t), np.uint8) for t in range(40))
    play(map(frame_of, images), deflicker=deflicker, strength=1)
    assert caplog.text.count("--deflicker") == told
