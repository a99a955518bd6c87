"""Tests of how the pipeline queues and drops frames, and ends on a failure."""

import threading

import pytest

from rtfilter.live.pipeline import Pipeline
from tests.live.support import DEADLINE_SECONDS, ListSource, number_of, numbered_picture, play, wait_until

PICTURES = [numbered_picture(number) for number in range(20)]


class ListSink:
    """A sink that records the number of each frame, after calling `before_write`."""

    queue_size = 1
    close_timeout = None

    def __init__(self, before_write=lambda: None):
        self.numbers = []
        self.closed = False
        self._before_write = before_write

    def write(self, frame):
        self._before_write()
        self.numbers.append(number_of(frame.filtered))

    def close(self):
        self.closed = True


def unchanged(picture):
    return picture


@pytest.mark.parametrize(("limit", "count"), [(None, 20), (7, 7)])
def test_a_file_reaches_a_slow_sink_whole(limit, count):
    sink = ListSink(lambda: threading.Event().wait(0.002))
    pipeline = Pipeline(ListSource(PICTURES), unchanged, [sink], limit=limit)
    play(pipeline)
    assert (sink.numbers, sink.closed) == (list(range(count)), True)
    assert (pipeline.frames_filtered, pipeline.dropped) == (count, 0)


def test_a_busy_filter_takes_the_newest_live_frame_next_and_the_rest_are_counted():
    busy, all_captured, filtered = threading.Event(), threading.Event(), []

    def camera():
        yield PICTURES[0]
        busy.wait(DEADLINE_SECONDS)
        yield from PICTURES[1:]
        all_captured.set()

    def denoise(picture):
        busy.set()
        all_captured.wait(DEADLINE_SECONDS)
        filtered.append(number_of(picture))
        return picture

    with Pipeline(ListSource(camera(), is_live=True), denoise) as pipeline:
        wait_until(lambda: pipeline.dropped == 19, "18 drops before the filter and 1 before the window")
        assert [number_of(frame.filtered) for frame in pipeline.frames] == [19]
    assert filtered == [0, 19]


def test_a_stuck_sink_holds_up_neither_a_live_window_nor_the_end():
    released, shown = threading.Event(), threading.Semaphore()
    sink = ListSink(released.wait)
    sink.close_timeout = 0.01
    camera = (picture for picture in PICTURES if shown.acquire(timeout=DEADLINE_SECONDS))
    with Pipeline(ListSource(camera, is_live=True), unchanged, [sink]) as pipeline:
        for number in range(20):
            assert number_of(pipeline.frames.get(DEADLINE_SECONDS).filtered) == number
            shown.release()
    assert sink.numbers == []
    released.set()


@pytest.mark.parametrize("stage", ["source", "filter", "sink"])
def test_a_failure_in_any_stage_closes_the_sinks_and_is_raised(stage):
    def fail_in(name, picture=None):
        if name == stage:
            raise LookupError(stage)
        return picture

    sink = ListSink(lambda: fail_in("sink"))
    source = ListSource(fail_in("source", picture) for picture in PICTURES)
    with pytest.raises(LookupError, match=stage):
        play(Pipeline(source, lambda picture: fail_in("filter", picture), [sink]))
    assert sink.closed
