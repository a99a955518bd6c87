"""Tests of the queue and the worker threads that files and live use share."""

import itertools
import threading

import pytest

from rtfilter.media.overlap import Channel, read_ahead, write_behind


def test_items_keep_their_order_and_only_a_few_are_in_flight():
    written, in_flight = [], []

    def source():
        for number in range(500):
            in_flight.append(number - len(written) + 1)
            yield number

    with read_ahead(source(), 2, may_stall=False) as items, write_behind(written.append, 2, may_stall=False) as send:
        for item in items:
            send(item)
    assert written == list(range(500))
    assert max(in_flight) <= 2 * 2 + 3


@pytest.mark.parametrize("failing", ["read", "filter", "write"])
def test_an_error_in_any_stage_stops_them_all(failing):
    def stage(name):
        return lambda number: 1 / (number - 7) if name == failing else number

    before = set(threading.enumerate())
    with (
        pytest.raises(ZeroDivisionError),
        read_ahead(map(stage("read"), itertools.count()), 2, may_stall=False) as items,
        write_behind(stage("write"), 2, may_stall=False) as send,
    ):
        for item in items:
            send(stage("filter")(item))
    assert set(threading.enumerate()) <= before


def test_what_was_read_before_an_error_still_arrives():
    received = []
    with pytest.raises(ZeroDivisionError), read_ahead((6 // n for n in (3, 2, 1, 0)), 8, may_stall=False) as items:
        received.extend(items)
    assert received == [2, 3, 6]


def test_an_error_in_the_last_write_is_raised_on_leaving():
    with pytest.raises(ZeroDivisionError), write_behind(lambda number: 1 / number, 2, may_stall=False) as send:
        send(0)


def test_a_stalled_write_is_left_behind_after_an_error_and_its_queue_is_discarded():
    writing, released, written = threading.Event(), threading.Event(), []

    def write(item):
        written.append((item, threading.current_thread()))
        writing.set()
        released.wait(60)

    with pytest.raises(KeyboardInterrupt), write_behind(write, 2, may_stall=True) as send:
        send("stalls")
        send("queued")
        writing.wait(60)
        raise KeyboardInterrupt
    [(_, thread)] = written
    assert thread.is_alive()
    released.set()
    thread.join()
    assert [item for item, _ in written] == ["stalls"]


def test_a_channel_is_full_by_the_weight_of_its_items():
    channel, seen = Channel(5, weigh=len), []
    for item in ("abc", "", "defg"):
        channel.put(item)
        seen.append(channel.is_full)
    assert (seen, channel.get(), channel.is_full) == ([False, False, True], "abc", False)
