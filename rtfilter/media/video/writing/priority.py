"""Keep an encoder from taking real-time priority.

As root, SVT-AV1 gives the highest to the thread that opens it, and so to its own threads and to all that the caller
starts later. Those then starve every other program on the machine.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def priority_kept() -> Iterator[None]:
    """Undo a change of this thread's scheduling inside the block, also for the threads that have inherited it."""
    if sys.platform != "linux":
        yield
        return
    policy, priority, earlier = os.sched_getscheduler(0), os.sched_getparam(0), _threads()
    try:
        yield
    finally:
        if (os.sched_getscheduler(0), os.sched_getparam(0)) != (policy, priority):
            for thread in (*(_threads() - earlier), 0):
                with suppress(ProcessLookupError):  # it has ended
                    os.sched_setscheduler(thread, policy, priority)


def _threads() -> set[int]:
    return {int(each.name) for each in Path("/proc/self/task").glob("*")}
