"""Running kernels over strips of rows, on one pool of threads that sleep between frames.

Numba's own parallel layers spin while idle, and abort under concurrent calls or after a fork.
"""

import functools
import itertools
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rtfilter_kernels.engine.jit import Kernel
from rtfilter_kernels.engine.vector import LANES

CACHE_LINE = 64
MIN_SAMPLES_A_THREAD = 100_000  # waking a thread costs about as much as filtering this many


class Scratch(NamedTuple):
    """Stands, among a job's arguments, for zeroed working rows that each thread has to itself."""

    rows: int
    samples: int
    dtype: DTypeLike
    margin: int = 0

    def allocate(self) -> NDArray[Any]:
        """The rows start on cache lines and have at least `margin` samples and two vectors to spare on each side."""
        size = np.dtype(self.dtype).itemsize
        margin = _round_up(self.margin + 2 * LANES, CACHE_LINE // size)
        stride = _round_up(self.samples, CACHE_LINE // size) + 2 * margin
        memory = np.zeros(self.rows * stride + CACHE_LINE, self.dtype)
        first = -memory.ctypes.data % CACHE_LINE // size
        return memory[first : first + self.rows * stride].reshape(self.rows, stride)[:, margin : margin + self.samples]


class Job(NamedTuple):
    """Calls of `kernel(*arguments, start, stop)`, one for each strip."""

    kernel: Kernel
    arguments: tuple[Any, ...]
    strips: Sequence[tuple[int, int]]


def split(height: int, count: int, multiple: int = 1) -> list[tuple[int, int]]:
    """Cut rows into at most `count` even strips, each starting at a `multiple`."""
    cuts = {min(_round_up(height * index // count, multiple), height) for index in range(count + 1)}
    return list(itertools.pairwise(sorted(cuts)))


def thread_count(threads: int | None, samples: int) -> int:
    """The threads to use: as asked, or else one a core, as far as the picture keeps them busy."""
    return threads or max(1, min(_cores(), samples // MIN_SAMPLES_A_THREAD))


def run(jobs: Sequence[Job], threads: int) -> None:
    """Do all strips of all jobs, in order, each on whichever thread is free. The caller is one of the threads."""
    tasks = [(index, strip) for index, job in enumerate(jobs) for strip in job.strips]
    queue = iter(tasks)
    helpers: list[Future[None]] = []
    try:
        for _ in range(min(threads, len(tasks)) - 1):
            helpers.append(_pool().submit(_work, jobs, queue))
    except RuntimeError:  # the interpreter is closing, or has no more threads to give
        pass
    _work(jobs, queue)
    for helper in helpers:
        if not helper.cancel():
            helper.result()


def run_rows(kernel: Kernel, arguments: tuple[Any, ...], height: int, threads: int) -> None:
    """Run one kernel with a strip a thread."""
    run([Job(kernel, arguments, split(height, threads))], threads)


def _work(jobs: Sequence[Job], queue: Iterator[tuple[int, tuple[int, int]]]) -> None:
    current = None
    for index, strip in queue:
        if index != current:
            current, job = index, jobs[index]
            arguments = [item.allocate() if isinstance(item, Scratch) else item for item in job.arguments]
            entry = job.kernel.specialise(*arguments, *strip)
        entry(*arguments, *strip)


def _round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="rtfilter")


if hasattr(os, "register_at_fork"):  # a child inherits the pool but none of its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
