import threading

import pytest

from rtfilter.live.pipeline import Pipeline
from rtfilter.live.playback import Playback
from tests.live.support import DEADLINE_SECONDS, ListSource, number_of, numbered_picture, wait_until

PICTURES = [numbered_picture(number) for number in range(20)]


class ListOutput:
    backlog, closing_seconds = 1, None

    def __init__(self, before_write=lambda: None):
        self.numbers, self.closed, self._before_write = [], False, before_write

    def write(self, frame):
        self._before_write()
        self.numbers.append(number_of(frame.filtered))

    def close(self):
        self.closed = True


def unchanged(picture):
    return picture


def play(pipeline):
    Playback(pipeline, None).run(lambda: False)


@pytest.mark.parametrize(("limit", "count"), [(None, 20), (7, 7)])
def test_a_file_reaches_a_slow_output_whole(limit, count):
    output = ListOutput(lambda: threading.Event().wait(0.002))
    pipeline = Pipeline(ListSource(PICTURES), unchanged, [output], limit=limit)
    play(pipeline)
    assert (output.numbers, output.closed) == (list(range(count)), True)
    assert (pipeline.filtered, pipeline.dropped) == (count, 0)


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


def test_a_stuck_output_holds_up_neither_a_live_window_nor_the_end():
    released, shown = threading.Event(), threading.Semaphore()
    output = ListOutput(released.wait)
    output.closing_seconds = 0.01
    camera = (picture for picture in PICTURES if shown.acquire(timeout=DEADLINE_SECONDS))
    with Pipeline(ListSource(camera, is_live=True), unchanged, [output]) as pipeline:
        for number in range(20):
            assert number_of(pipeline.frames.get(DEADLINE_SECONDS).filtered) == number
            shown.release()
    assert output.numbers == []
    released.set()


@pytest.mark.parametrize("stage", ["source", "filter", "output"])
def test_a_failure_in_any_stage_closes_the_outputs_and_is_raised(stage):
    def fail_in(name, picture=None):
        if name == stage:
            raise LookupError(stage)
        return picture

    output = ListOutput(lambda: fail_in("output"))
    source = ListSource(fail_in("source", picture) for picture in PICTURES)
    with pytest.raises(LookupError, match=stage):
        play(Pipeline(source, lambda picture: fail_in("filter", picture), [output]))
    assert output.closed
