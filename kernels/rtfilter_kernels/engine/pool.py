"""Running kernels over strips of rows, in parallel."""

import collections
import functools
import itertools
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

from rtfilter_kernels.engine.jit import Kernel
from rtfilter_kernels.engine.workers import call_helpers, core_count, linger_while, prepare

MIN_SAMPLES_A_THREAD = 100_000  # waking a thread costs about as much as filtering this many

Strip: TypeAlias = tuple[int, int]


class Job:
    """Calls of `kernel(*arguments, start, stop)`, one for each strip, once the jobs `after` are done."""

    def __init__(self, kernel: Kernel, arguments: tuple[Any, ...], strips: Sequence[Strip]) -> None:
        self.call = functools.partial(kernel.specialise(*arguments, 0, 0), *arguments)
        self.strips = strips
        self.after: tuple[Job, ...] = ()

    def rebind(self, *leading: Any) -> "Job":
        """Replace the first arguments with arrays of the same shape and dtype. This is far quicker than a new job."""
        self.call = functools.partial(self.call.func, *leading, *self.call.args[len(leading) :])
        return self


class Sequel(Job):
    """Small jobs that one thread does in order, since handing each over would cost more than the work."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.call = functools.partial(_in_order, jobs)
        self.strips, self.after = [(0, 0)], jobs[0].after


def _in_order(jobs: Sequence[Job], *_: int) -> None:
    for job in jobs:
        for strip in job.strips:
            job.call(*strip)


def merge_small(chain: Sequence[Job]) -> list[Job]:
    """The same chain of jobs, each after the one before, with every run of single-strip jobs as one."""
    merged: list[Job] = []
    for small, group in itertools.groupby(chain, lambda job: len(job.strips) == 1):
        jobs = list(group)
        merged += [Sequel(jobs)] if small else jobs
    for earlier, job in itertools.pairwise(merged):
        job.after = (earlier,)
    return merged


_Task: TypeAlias = tuple[Job, Strip, Any, list[Any]]  # a lock held until the strip is done, and those to wait for


@functools.lru_cache(maxsize=256)
def split(height: int, count: int) -> tuple[Strip, ...]:
    """Cut rows into at most `count` even strips."""
    return tuple(itertools.pairwise(sorted({height * index // count for index in range(count + 1)})))


def thread_count(threads: int | None, samples: int, least: int = MIN_SAMPLES_A_THREAD) -> int:
    """The threads to use: as asked, or else one a core, as far as the picture keeps them busy."""
    return threads or max(1, min(core_count(), samples // least))


def side_by_side(chains: Iterable[Sequence[Job]]) -> list[Job]:
    """Order independent chains of jobs so that a thread seldom has to wait for the job before."""
    return [job for step in itertools.zip_longest(*chains) for job in step if job]


def run(jobs: Sequence[Job], threads: int) -> None:
    """Do all strips of all jobs, in order, each on whichever thread is free. The caller is one of the threads."""
    prepare()
    if threads == 1 or not jobs:
        _in_order(jobs)
        return
    tasks = _tasks(jobs)
    queue, failures = iter(tasks), list[Exception]()
    try:
        call_helpers(functools.partial(_work, queue, failures), min(threads, len(tasks)) - 1)
        _work(queue, failures)
        _wait_for(lock for _, _, lock, _ in reversed(tasks))
    except BaseException:  # after Ctrl-C, no helper may be left waiting for a strip that nobody will finish
        collections.deque(queue, maxlen=0)
        for _, _, lock, _ in tasks:
            _release(lock)
        raise
    if failures:
        raise failures[0]


def run_rows(kernel: Kernel, arguments: tuple[Any, ...], height: int, threads: int) -> None:
    """Run one kernel with a strip a thread."""
    run([Job(kernel, arguments, split(height, threads))], threads)


def _tasks(jobs: Sequence[Job]) -> list[_Task]:
    tasks: list[_Task] = []
    locks: dict[Job, list[Any]] = {}
    for job in jobs:
        awaited = [lock for earlier in job.after for lock in locks.get(earlier, ())]
        locks[job] = [threading.Lock() for _ in job.strips]
        for strip, lock in zip(job.strips, locks[job], strict=True):
            lock.acquire()
            tasks.append((job, strip, lock, awaited))
    return tasks


def _work(queue: Iterator[_Task], failures: list[Exception]) -> None:
    for job, strip, lock, awaited in queue:
        _wait_for(awaited)
        try:
            job.call(*strip)
        except Exception as failure:  # no memory for scratch; the caller raises it
            failures.append(failure)
        _release(lock)


def _wait_for(locks: Iterable[Any]) -> None:
    for lock in locks:
        if lock.locked():
            linger_while(lock.locked)
            lock.acquire()
            _release(lock)


def _release(lock: Any) -> None:
    try:  # noqa: SIM105 (`suppress` is slow for a path this hot)
        lock.release()
    except RuntimeError:  # an interrupted caller got there first
        pass
