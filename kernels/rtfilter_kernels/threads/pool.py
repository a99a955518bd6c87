"""Run kernels over strips of rows in parallel.

A `Job` binds a kernel to its arguments and strips. A `Program` runs a list of jobs, with a task for each strip.
"""

import functools
import itertools
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtfilter_kernels.engine.compilers import core_count
from rtfilter_kernels.engine.jit import Call, Kernel
from rtfilter_kernels.threads import tasks
from rtfilter_kernels.threads.contention import RunTimer
from rtfilter_kernels.threads.workers import compile_spin_wait, wake_workers

MIN_SAMPLES_PER_THREAD = 100_000  # waking a thread costs about as much as filtering this many
# A worker starts late, so the work is cut finer than a strip a thread, as far as the strips' overlap stays small.
STRIPS_PER_THREAD, LEAST_STRIP_OVERLAPS = 6, 12
MAX_IDLE_POLLS = 20_000  # about a millisecond; after that, the thread being waited for may need this core
IDLE_SLEEP_SECONDS = 1e-4  # long enough to give the core away, short beside a frame

Strip: TypeAlias = tuple[int, int]


class Job:
    """A kernel that is to be called as `kernel(*arguments, start, stop)` for each strip, once the jobs in `after` are
    done.
    """

    def __init__(self, kernel: Kernel, arguments: tuple[Any, ...], strips: Sequence[Strip]) -> None:
        self.bind = functools.partial(kernel.bind, *arguments)
        self.call = self.bind()
        self.strips = strips
        self.after: tuple[Job, ...] = ()


def chain(jobs: Iterable[Job], *after: Job) -> list[Job]:
    """Make each job wait for the one before it, and the first for `after`. Return the jobs as a list."""
    jobs = list(jobs)
    for job in jobs:
        job.after = tuple({*job.after, *after})
        after = (job,)
    return jobs


class Program:
    """A list of jobs that can be run repeatedly, by the calling thread and up to `threads - 1` workers.

    Each job must be listed after those that it waits for. A thread takes one task after another in compiled code.
    """

    def __init__(self, jobs: Sequence[Job], threads: int) -> None:
        prepare_threads()
        self._jobs = jobs
        self._worker_count = min(threads, sum(len(job.strips) for job in jobs)) - 1
        self._timer = RunTimer()

    def rebind(self) -> None:
        """Suit the kernels to the dtypes that their slots hold now."""
        for job in self._jobs:
            job.call = job.bind()
        for cached in ("_tasks", "_run_serially"):
            vars(self).pop(cached, None)

    @functools.cached_property
    def _tasks(self) -> NDArray[np.int64]:
        """A row for each task, as tasks.py lays it out. It waits for the kernels, and so is made at the first run."""
        places = {job: place for place, job in enumerate(self._jobs)}
        most_waits = max((len(job.after) for job in self._jobs), default=0)
        rows = []
        for job, place in places.items():
            waits = [(places[earlier], len(earlier.strips)) for earlier in job.after if earlier in places]
            after = [*itertools.chain(*waits), *(0, 0) * (most_waits - len(waits))]
            rows += [(job.call.entry, job.call.block.address, *strip, place, *after) for strip in job.strips]
        return np.array(rows, np.int64).reshape(len(rows), tasks.AFTER + 2 * most_waits)

    @functools.cached_property
    def _run_serially(self) -> Callable[[], object]:
        return functools.partial(tasks.run_in_order.bind(self._tasks), 0, len(self._tasks))

    def __call__(self) -> None:
        if self._worker_count < 1:
            self._run_serially()
        else:
            self._timer.run(self._run_serially, self._run_in_parallel)

    def _run_in_parallel(self) -> None:
        """Run the tasks together with worker threads, and return when all are finished."""
        # Each run has progress of its own, since a worker may wake only after the run is over.
        progress = np.zeros((tasks.PROGRESS_ROWS, len(self._tasks)), np.int64)
        take = tasks.take_tasks.bind(self._tasks, progress)
        try:
            wake_workers(functools.partial(self._work, take, 0), self._worker_count)
            self._work(take, len(self._tasks))
        except BaseException:  # after Ctrl-C, no worker may be left writing to the caller's arrays
            self._work(take, len(self._tasks))
            raise
        if progress[tasks.TOTALS, tasks.FAILED]:
            raise MemoryError

    def _work(self, take: Call, wanted: int) -> None:
        """Take tasks until none is left and `wanted` are finished. Holding `self` keeps the jobs alive."""
        while not take(MAX_IDLE_POLLS, wanted):
            time.sleep(IDLE_SLEEP_SECONDS)


def run_rows(kernel: Kernel, arguments: tuple[Any, ...], height: int, threads: int) -> None:
    """Run one kernel over `height` rows, on so many threads."""
    prepare_threads()
    if threads == 1:
        kernel(*arguments, 0, height)
    else:
        Program([Job(kernel, arguments, strips_for(height, threads))], threads)()


def strips_for(height: int, threads: int, overlap: int = 3) -> tuple[Strip, ...]:
    """Cut rows into strips that keep the threads evenly busy, for a kernel that reads `overlap` more rows for each."""
    most = STRIPS_PER_THREAD * threads if threads > 1 else 1
    return split(height, max(threads, min(most, height // (LEAST_STRIP_OVERLAPS * overlap))))


@functools.lru_cache(maxsize=256)
def split(height: int, count: int) -> tuple[Strip, ...]:
    """Cut `height` rows into at most `count` strips of nearly equal height, each as (start, stop)."""
    return tuple(itertools.pairwise(sorted({height * index // count for index in range(count + 1)})))


def thread_count(threads: int | None, samples: int, least: int = MIN_SAMPLES_PER_THREAD) -> int:
    """Return `threads` if it is given, or else one thread for every `least` samples, up to the number of cores."""
    return threads or max(1, min(core_count(), samples // least))


@functools.cache
def prepare_threads() -> None:
    """Compile the scheduler's own kernels now, so that they never compile in the middle of a stream."""
    words = np.zeros((1, 1), np.int64)
    tasks.run_in_order.bind(words)
    tasks.take_tasks.bind(words, words)
    compile_spin_wait()
