import itertools
import threading

import pytest

from rtfilter.media.overlap import read_ahead, write_behind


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
