"""Tests that the pool keeps its workers through forks and interrupts, and restores every thread's affinity."""

import functools
import itertools
import os
import sys
import threading
import time

import pytest

from rtfilter import lee
from rtfilter_kernels.threads import contention, pool, workers
from tests.live.support import wait_until
from tests.pictures import patchwork
from tests.processes import run_python


def a_worker_responds():
    """Return whether a worker thread runs a function within ten seconds."""
    responded, deadline = threading.Event(), time.monotonic() + 10
    while not responded.wait(0.01) and time.monotonic() < deadline:
        workers.wake_workers(responded.set, 1)
    return responded.is_set()


def all_sleep():
    return all(worker.is_idle() and worker._asleep for worker in workers._workers)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_gets_the_same_result_and_workers_of_its_own():
    code = """
        import os, warnings, numpy as np, rtfilter
        from tests.kernels.threads.test_workers import a_worker_responds
        warnings.simplefilter("ignore", DeprecationWarning)
        image = np.random.default_rng(0).integers(0, 255, (300, 300), np.uint8)
        before = rtfilter.lee(image, 50, threads=os.cpu_count() + 1)
        if os.fork() == 0:
            os._exit(0 if (rtfilter.lee(image, 50, threads=3) == before).all() and a_worker_responds() else 1)
        print(os.wait()[1])
    """
    assert run_python(code) == "0"


def interrupted_at(target, call):
    """Run `call`, raising KeyboardInterrupt once the pool has run `target` lines. Return whether it got that far."""
    lines, files = itertools.count(), (pool.__file__, workers.__file__, contention.__file__)

    def trace(frame, event, _):
        if event == "line" and frame.f_code.co_filename in files and next(lines) == target:
            raise KeyboardInterrupt
        return trace

    sys.settrace(trace)
    try:
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(None)
    return False


def interrupt_everywhere():
    """Interrupt a filter at each line of the pool in turn, check that it still works, and count the lines."""
    call = functools.partial(lee, patchwork((64, 64)), 9, threads=2)
    expected, line = call(), 0
    while interrupted_at(line, call):
        assert a_worker_responds(), f"no worker after line {line}"
        assert (call() == expected).all()
        line += 1
        wait_until(all_sleep, "the workers to sleep")  # only an idle one is called
    return line


def test_ctrl_c_at_any_point_loses_no_worker():
    code = """
        from rtfilter_kernels.threads import workers
        from tests.kernels.threads.test_workers import interrupt_everywhere
        workers.core_count = lambda: 1  # so that no new worker can make up for a lost one
        print(interrupt_everywhere())
    """
    assert int(run_python(code)) > 20


@pytest.mark.skipif(len(getattr(os, "sched_getaffinity", lambda _: ())(0)) < 2, reason="needs Linux and two cores")
def test_every_thread_ends_up_free_to_use_every_core():
    code = """
        import os, threading
        from tests.kernels.threads.test_workers import a_worker_responds, all_sleep, wait_until
        cores = os.sched_getaffinity(0)
        for _ in range(3):
            wait_until(all_sleep, "the workers to sleep")  # only a sleeping one is steered
            assert a_worker_responds()
        print(all(os.sched_getaffinity(thread.native_id) == cores for thread in threading.enumerate()))
    """
    assert run_python(code) == "True"
