"""Tests that jobs keep their order, and that workers are not used while other programs have the cores."""

import numpy as np
import pytest

from rtfilter_kernels.engine.jit import Kernel
from rtfilter_kernels.engine.scratch import Scratch
from rtfilter_kernels.threads import contention
from rtfilter_kernels.threads.pool import Job, Program, chain, split, strips_for


@Kernel
def flip_and_increment(source, out, start, stop):
    for y in range(start, stop):
        for x in range(source.samples):
            out[y][x] = source[source.height - 1 - y][x] + 1


@pytest.mark.parametrize("threads", [1, 2, 7])
def test_a_job_starts_only_when_those_before_it_are_done(threads):
    chains = np.zeros((3, 2, 64, 2000), np.int64)
    jobs = [
        chain(Job(flip_and_increment, (pair[i % 2], pair[1 - i % 2]), split(64, 5)) for i in range(20))
        for pair in chains
    ]
    program = Program([job for each in jobs for job in each], threads)
    for _ in range(10):
        program()
    assert (chains[:, 0] == 200).all()


@pytest.mark.parametrize("threads", [1, 2])
def test_no_memory_for_scratch_is_an_error(threads):
    huge = Scratch(2**30, 1, 2**30, 0, np.dtype(np.int64))
    with pytest.raises(MemoryError):
        Program([Job(flip_and_increment, (huge, huge), split(2, 2))], threads)()


class Machine:
    """A simulated machine, whose clock advances by the time that each run is said to take."""

    def __init__(self, monkeypatch):
        self.now = 0.0
        self.timer = contention.RunTimer()
        self.timer.monitor = contention.ContentionMonitor()
        monkeypatch.setattr(contention, "time", self)

    def perf_counter(self):
        return self.now

    def mean_time(self, serial, parallel, runs=2000):
        def spend(seconds):
            self.now += seconds

        began = self.now
        for _ in range(runs):
            self.timer.run(lambda: spend(serial), lambda: spend(parallel))
        return (self.now - began) / runs


def test_parallel_runs_stop_on_a_busy_machine_and_resume_on_an_idle_one(monkeypatch):
    machine = Machine(monkeypatch)
    assert machine.mean_time(0.005, 0.003) < 0.00301
    assert machine.mean_time(0.010, 0.025) < 0.0103
    machine.mean_time(0.005, 0.003)
    assert machine.mean_time(0.005, 0.003) == pytest.approx(0.003)


def test_one_stall_does_not_suspend_parallel_runs(monkeypatch):
    machine = Machine(monkeypatch)
    machine.mean_time(0.005, 0.003)
    machine.mean_time(0.005, 0.03, runs=1)
    assert machine.mean_time(0.005, 0.003, runs=10) == pytest.approx(0.003)


@pytest.mark.parametrize(
    ("height", "threads", "overlap", "count"), [(1080, 1, 3, 1), (1080, 2, 3, 12), (1080, 2, 63, 2), (1, 4, 3, 1)]
)
def test_rows_are_cut_finer_than_a_strip_a_thread_unless_the_strips_would_overlap_much(height, threads, overlap, count):
    strips = strips_for(height, threads, overlap)
    assert len(strips) == count
    assert [row for start, stop in strips for row in range(start, stop)] == list(range(height))
