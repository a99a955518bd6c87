"""Tests of stepping down to a lighter method while the machine is too slow, and back up."""

import itertools

import pytest

from rtfilter.live.stepping import Stepper

FPS = 30
COSTS = {"motion": 2.0, "temporal": 1.0, "fast": 0.45, "best": 12.0}


def methods(asked, load, seconds, costs=COSTS):
    """Return the method at each frame, where `temporal` would take the share `load(time)` of the time."""
    stepper, free_at, chosen = Stepper(asked), 0.0, []
    for time in (index / FPS for index in range(seconds * FPS)):
        cost = load(time) * costs[stepper.method] / FPS if free_at < time + 1 / FPS else None
        free_at = max(free_at, time) + (cost or 0)
        stepper.add(time, cost)
        chosen.append(stepper.method)
    return chosen


def changes(chosen):
    return [(index / FPS, new) for index, (old, new) in enumerate(itertools.pairwise(chosen)) if old != new]


@pytest.mark.parametrize(
    ("asked", "load", "running"),
    [("motion", 0.3, "motion"), ("motion", 0.6, "temporal"), ("motion", 1.5, "fast"), ("temporal", 9, "fast")],
)
def test_it_settles_on_the_best_method_that_fits_within_seconds(asked, load, running):
    assert set(methods(asked, lambda _: load, 600)[2 * FPS :]) == {running}


@pytest.mark.parametrize(("asked", "load"), [("best", 5), ("temporal", 0.01), ("fast", 0.01)])
def test_it_goes_neither_above_the_method_that_was_asked_for_nor_to_another_kind(asked, load):
    assert set(methods(asked, lambda _: load, 60)) == {asked}


def test_it_steps_back_up_soon_after_each_busy_spell():
    chosen = changes(methods("motion", lambda time: 1.5 if time % 200 < 20 else 0.2, 1000))
    assert [method for _, method in chosen] == ["temporal", "fast", "temporal", "motion"] * 5
    assert all(time % 200 < 45 for time, _ in chosen)


def test_one_stall_is_no_reason_to_step_down():
    assert not changes(methods("temporal", lambda time: 8 if time % 5 == 1 else 0.4, 60))


def test_a_step_up_that_does_not_fit_after_all_is_tried_ever_less_often():
    chosen = methods("temporal", lambda _: 1.2, 3600, COSTS | {"fast": 0.1})
    assert chosen.count("temporal") < 0.003 * len(chosen)
