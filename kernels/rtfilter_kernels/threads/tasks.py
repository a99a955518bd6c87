"""Let threads take tasks from a shared table and run them, without returning to Python in between.

A thread takes only a task that can start, so one that waits holds nothing up and may leave at any time.
"""

import platform
from typing import Any

from llvmlite import ir
from numba import types

from rtfilter_kernels.engine.arguments import WORD
from rtfilter_kernels.engine.jit import NO_MEMORY, Kernel, inline
from rtfilter_kernels.engine.numba_internals import stack_variable
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import intrinsic
from rtfilter_kernels.engine.vector import call_llvm

# The columns of a task's row. From AFTER on come pairs: a job to wait for, and how many tasks that has.
ENTRY, BLOCK, START, STOP, JOB, AFTER = range(6)
# The rows of the progress table: a flag for each task, each job's count of finished tasks, and the totals.
TAKEN, DONE, TOTALS, PROGRESS_ROWS = range(4)
FINISHED, FAILED = 0, 1  # the columns of the totals


@intrinsic
def _run_task(task: Any) -> Any:
    """Call a task's kernel on its strip, and return the kernel's result."""

    def emit(context: Any, builder: Any, row: Any) -> Any:
        entry, *words = (builder.load(builder.gep(row, [WORD(index)])) for index in (ENTRY, BLOCK, START, STOP))
        result = stack_variable(builder, WORD)
        function = ir.FunctionType(ir.IntType(32), [result.type, result.type, WORD, WORD, WORD])
        builder.call(builder.inttoptr(entry, function.as_pointer()), [result, result, *words])
        return builder.load(result)

    return types.intp, emit


@intrinsic
def _atomic_increment(row: Any, x: Any) -> Any:
    """Add one to `row[x]` atomically, and return its previous value."""
    return types.intp, lambda _, builder, start, at: builder.atomic_rmw(
        "add", builder.gep(start, [at]), WORD(1), "acq_rel"
    )


@intrinsic
def _atomic_load(row: Any, x: Any) -> Any:
    """Return `row[x]`. What another thread wrote before it incremented that is then visible too."""
    return types.intp, lambda _, builder, start, at: builder.load_atomic(
        builder.gep(start, [at]), "acquire", 8, typ=WORD
    )


@intrinsic
def _pause(_: Any) -> Any:
    """Tell an x86 processor that this is a spin-wait loop. On others, do nothing."""

    def emit(context: Any, builder: Any, _: Any) -> None:
        if platform.machine() in ("x86_64", "AMD64"):
            call_llvm(builder, "llvm.x86.sse2.pause", ir.VoidType())

    return types.none, emit


@inline
def _can_start(task: Row, width: int, done: Row) -> bool:
    """Return whether every job that a task waits for is done."""
    for at in range(AFTER, width, 2):  # noqa: SIM110 (Numba has no `all` for generators)
        if _atomic_load(done, task[at]) < task[at + 1]:
            return False
    return True


@Kernel
def take_tasks(tasks: Rows, progress: Rows, max_idle_polls: int, wanted: int) -> int:
    """Run tasks, always the earliest that can start, until all are taken and at least `wanted` are finished.

    Return 1 then, or 0 after `max_idle_polls` successive searches that found no task ready.
    """
    taken, totals = progress[TAKEN], progress[TOTALS]
    first = idle = 0
    while idle < max_idle_polls:
        while first < tasks.height and _atomic_load(taken, first):
            first += 1
        if first == tasks.height and _atomic_load(totals, FINISHED) >= wanted:
            return 1
        idle += 1
        for index in range(first, tasks.height):
            task = tasks[index]
            if (
                not _atomic_load(taken, index)
                and _can_start(task, tasks.samples, progress[DONE])
                and not _atomic_increment(taken, index)
            ):
                if _run_task(task) == NO_MEMORY:
                    _atomic_increment(totals, FAILED)
                _atomic_increment(progress[DONE], task[JOB])
                _atomic_increment(totals, FINISHED)
                idle = 0
                break
        else:
            _pause(0)
    return 0


@Kernel
def run_in_order(tasks: Rows, start: int, stop: int) -> int:
    """Run the tasks from `start` to `stop` one after another on this thread."""
    for index in range(start, stop):
        if _run_task(tasks[index]) == NO_MEMORY:
            return NO_MEMORY
    return 0
