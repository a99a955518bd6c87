"""Running kernels over strips of rows, in parallel."""

import functools
import itertools
import time
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from rtfilter_kernels.engine.jit import Call, Kernel
from rtfilter_kernels.threads import tasks
from rtfilter_kernels.threads.crowding import Pace
from rtfilter_kernels.threads.workers import call_helpers, core_count, prepare

MIN_SAMPLES_A_THREAD = 100_000  # waking a thread costs about as much as filtering this many
PATIENCE = 20_000  # looks for a task, about a millisecond. A longer wait is for a thread that may want this core.
NAP_SECONDS = 1e-4

Strip: TypeAlias = tuple[int, int]


class Job:
    """Calls of `kernel(*arguments, start, stop)`, one for each strip, once the jobs `after` are done."""

    def __init__(self, kernel: Kernel, arguments: tuple[Any, ...], strips: Sequence[Strip]) -> None:
        self.call, self.strips = kernel.bind(*arguments), strips
        self.after: tuple[Job, ...] = ()


def chain(jobs: Iterable[Job], *after: Job) -> list[Job]:
    """Have each job wait for the one before, and the first for `after`."""
    jobs = list(jobs)
    for job in jobs:
        job.after, after = tuple({*job.after, *after}), (job,)
    return jobs


class Program:
    """Jobs that are run again and again, in one compiled call for each thread. Each must follow those it waits for."""

    def __init__(self, jobs: Sequence[Job], threads: int) -> None:
        prepare_threads()
        self._jobs, places = jobs, {job: place for place, job in enumerate(jobs)}
        width, rows = max((len(job.after) for job in jobs), default=0), []
        for job, place in places.items():
            waits = [(places[earlier], len(earlier.strips)) for earlier in job.after if earlier in places]
            after = [*itertools.chain(*waits), *(0, 0) * (width - len(waits))]
            rows += [(job.call.entry, job.call.block.address, *strip, place, *after) for strip in job.strips]
        self._tasks = np.array(rows, np.int64).reshape(len(rows), tasks.AFTER + 2 * width)
        self._alone = functools.partial(tasks.in_order.bind(self._tasks), 0, len(rows))
        self._helpers, self._pace = min(threads, len(rows)) - 1, Pace()

    def __call__(self) -> None:
        if self._helpers < 1:
            self._alone()
        else:
            self._pace.run(self._alone, self._helped)

    def _helped(self) -> None:
        # Each run has progress of its own, since a helper may come only when it is over.
        progress = np.zeros((tasks.PROGRESS_ROWS, len(self._tasks)), np.int64)
        take = tasks.take_tasks.bind(self._tasks, progress)
        try:
            call_helpers(functools.partial(self._work, take, 0), self._helpers)
            self._work(take, len(self._tasks))
        except BaseException:  # after Ctrl-C, no helper may be left writing to the caller's arrays
            self._work(take, len(self._tasks))
            raise
        if progress[tasks.TOTALS, tasks.FAILED]:
            raise MemoryError

    def _work(self, take: Call, wanted: int) -> None:
        """A helper's hold on `self` keeps the jobs alive."""
        while not take(PATIENCE, wanted):
            time.sleep(NAP_SECONDS)


def run_rows(kernel: Kernel, arguments: tuple[Any, ...], height: int, threads: int) -> None:
    """Run one kernel once, with a strip a thread."""
    prepare_threads()
    if threads == 1:
        kernel(*arguments, 0, height)
    else:
        Program([Job(kernel, arguments, split(height, threads))], threads)()


@functools.lru_cache(maxsize=256)
def split(height: int, count: int) -> tuple[Strip, ...]:
    """Cut rows into at most `count` even strips."""
    return tuple(itertools.pairwise(sorted({height * index // count for index in range(count + 1)})))


def thread_count(threads: int | None, samples: int, least: int = MIN_SAMPLES_A_THREAD) -> int:
    """The threads to use: as asked, or else one a core, as far as the picture keeps them busy."""
    return threads or max(1, min(core_count(), samples // least))


@functools.cache
def prepare_threads() -> None:
    """Compile what threads run, so that it never happens in the middle of a stream."""
    words = np.zeros((1, 1), np.int64)
    tasks.in_order.bind(words)
    tasks.take_tasks.bind(words, words)
    prepare()
