"""Cameras with bad clocks are put on the true timeline, and played evenly. No real time passes."""

import numpy as np
import pytest

from rtfilter.live.clock import LATEST_SECONDS, MAX_SPEED, Clock, Pacer, SoundClock

TRUE = np.arange(0, 60, 1 / 25)
INDICES = np.arange(len(TRUE))
STAMPS = {
    "right": TRUE,
    "slow": TRUE * 0.6,
    "fast": TRUE * 1.2,
    "over twice as fast": TRUE * 2.4,
    "a stray early": TRUE - 3 * (INDICES % 75 == 60),
    "a stray late": TRUE + 3 * (INDICES % 75 == 60),
    "rewound": TRUE - 3 * (TRUE > 9),
    "a day on": TRUE + 86_400 * (TRUE > 9),
    "a second on": TRUE + (TRUE > 9),
    "whole seconds": np.floor(TRUE),
    "all the same": 0 * TRUE,
}


def times_of(stamps, arrivals, interval=1 / 25, longest_backlog=np.inf):
    clock = Clock(interval, longest_backlog)
    return np.array(
        [clock.tick(stamp, 100 + arrival) - clock.lead - 100 for stamp, arrival in zip(stamps, arrivals, strict=True)]
    )


def delayed(moments, seed=0, mean=0.004):
    return np.maximum.accumulate(moments + np.random.default_rng(seed).exponential(mean, len(moments)))


@pytest.mark.parametrize("habit", STAMPS)
def test_whatever_the_stamps_do_frames_get_their_true_times(habit):
    errors = times_of(STAMPS[habit], delayed(TRUE), longest_backlog=1) - TRUE
    assert np.abs(errors[(8 if "twice" in habit else 2) < TRUE]).max() < 0.1


def test_good_stamps_keep_their_even_steps_through_jitter_and_a_hiccup_of_the_network():
    clock, arrivals = Clock(1 / 25), np.where((TRUE > 20) & (TRUE < 23), 23, TRUE)
    times = [clock.tick(*pair) for pair in zip(TRUE, 1 + delayed(arrivals), strict=True)]
    np.testing.assert_allclose(np.diff(times), 1 / 25, atol=0.002)


@pytest.mark.parametrize("backlog", [0, 6])
def test_a_stream_that_comes_in_uneven_bursts_keeps_its_steps(backlog):
    bursts = np.cumsum(np.random.default_rng(0).uniform(1, 3, 60))
    arrivals = np.maximum(bursts[np.searchsorted(bursts, TRUE)] - bursts[0] - backlog, 0) + INDICES * 1e-5
    clock = Clock(1 / 25)
    times = np.array([clock.tick(*pair) for pair in zip(TRUE, 1 + arrivals, strict=True)])
    assert np.ptp(times - TRUE) < 0.05


def test_a_pause_that_the_stamps_leave_out_is_put_back():
    true = TRUE + 4 * (TRUE > 9)
    assert np.abs(times_of(TRUE, delayed(true)) - true)[TRUE > 9.5].max() < 0.1


def test_a_rate_that_doubles_under_stamps_that_do_not_say_so_is_followed():
    true = np.r_[np.arange(0, 10, 1 / 12), np.arange(10, 40, 1 / 24)]
    errors = times_of(np.arange(len(true)) / 12, delayed(true), 1 / 12) - true
    assert np.abs(errors[true > 15]).max() < 0.1


@pytest.mark.parametrize("seed", range(10))
def test_through_random_jumps_drifts_and_sleeps_time_rises_and_comes_back_to_the_truth(seed):
    random, clock, stamp, true, last = np.random.default_rng(seed), Clock(1 / 25, 1), 0.0, 1.0, 0.0
    for _ in range(100):
        interval, speed = 1 / random.choice([5, 12, 25, 60]), random.choice([1, 1, 0.7, 1.3])
        sleep = random.choice([0, 0, 3, 86_400]) * (last > 0)
        stamp, true = stamp + random.choice([0, sleep, 600, -600, 2, -2]), true + sleep
        for arrival in delayed(true + interval * np.arange(1, 15 / interval), seed):
            stamp, true = stamp + interval * speed, true + interval
            earlier, last = last, clock.tick(stamp, arrival)
            assert last > earlier
        assert abs(last - clock.lead - true) < 0.1


@pytest.mark.parametrize(
    ("habit", "sound_stamps", "lag"),
    [
        *((habit, TRUE, 0) for habit in ("slow", "fast", "a stray late", "rewound", "a day on", "a second on")),
        ("a day on", STAMPS["a day on"], 0),
        ("right", TRUE, 0.7),
        ("right", TRUE - 1.5 * (TRUE < 2), 0),  # until the camera's first report ties its two clocks
    ],
)
def test_sound_with_a_clock_of_its_own_stays_with_its_picture(habit, sound_stamps, lag):
    video, sound, errors = Clock(1 / 25, 1), SoundClock(1 / 25, 1, is_shared=False), []
    for stamp, sound_stamp, arrival in zip(STAMPS[habit], sound_stamps, 1 + delayed(TRUE), strict=True):
        errors.append(video.tick(stamp, arrival) - sound.tick_beside(video, sound_stamp, arrival + lag))
    assert np.abs(errors)[TRUE > 3].max() < 0.1


def test_a_file_keeps_its_own_times_but_for_a_splice():
    clock = Clock(0.04)
    assert [clock.tick(stamp) for stamp in (5, 5.04, 5.08, 8.08, 1, 900)] == pytest.approx(
        [0, 0.04, 0.08, 3.08, 3.12, 3.16]
    )


def test_a_file_makes_up_for_a_hiccup_but_does_not_rush_after_a_pause(time):
    pacer, waits = Pacer(), []
    for index, delay in enumerate((0, 0.05, 0, 60, 0, 0, 0)):
        time.now += delay
        waits.append(max(pacer.schedule(0.04 * index) - time.now, 0))
        time.now += waits[-1]
    assert waits == pytest.approx([0, 0, 0.03, 0, 0, 0, 0.02])


@pytest.mark.parametrize(("gap", "speed"), [(0, MAX_SPEED), (3, 1)])
def test_a_stream_speeds_up_only_while_frames_wait_longer_than_its_longest_gap_needs(time, gap, speed):
    pacer = Pacer()
    _, first, second = (pacer.schedule(moment, arrival=time.now, gap=gap) for moment in (0, 2, 3))
    assert second - first == pytest.approx(1 / speed)


def test_late_frames_are_dropped_only_once_they_have_been_late_for_long(time):
    pacer, expired, start = Pacer(), [], time.now
    for index in range(100):
        pacer.schedule(index / 25, start + index / 25, 0)
        expired.append(time.now > pacer.expiry())
        time.now += 2 / 25
    assert expired.index(True) == pytest.approx(26, abs=2) and pacer.expiry() == pytest.approx(
        pacer.due + LATEST_SECONDS
    )
