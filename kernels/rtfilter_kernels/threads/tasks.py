"""Threads taking tasks from a shared table, without Python in between.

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

# A task's row. From AFTER on come pairs: a job to wait for, and how many tasks that has.
ENTRY, BLOCK, START, STOP, JOB, AFTER = range(6)
# Rows of the progress: a mark for each task, a count for each job, and the counts of all that are finished and failed.
TAKEN, DONE, TOTALS, PROGRESS_ROWS = range(4)
FINISHED, FAILED = 0, 1


@intrinsic
def _enter(task: Any) -> Any:
    def emit(context: Any, builder: Any, row: Any) -> Any:
        entry, *words = (builder.load(builder.gep(row, [WORD(index)])) for index in (ENTRY, BLOCK, START, STOP))
        result = stack_variable(builder, WORD)
        function = ir.FunctionType(ir.IntType(32), [result.type, result.type, WORD, WORD, WORD])
        builder.call(builder.inttoptr(entry, function.as_pointer()), [result, result, *words])
        return builder.load(result)

    return types.intp, emit


@intrinsic
def _count(row: Any, x: Any) -> Any:
    """Add one, and return what was there."""
    return types.intp, lambda _, builder, start, at: builder.atomic_rmw(
        "add", builder.gep(start, [at]), WORD(1), "acq_rel"
    )


@intrinsic
def _peek(row: Any, x: Any) -> Any:
    return types.intp, lambda _, builder, start, at: builder.load_atomic(
        builder.gep(start, [at]), "acquire", 8, typ=WORD
    )


@intrinsic
def _relax(_: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any) -> None:
        if platform.machine() in ("x86_64", "AMD64"):
            call_llvm(builder, "llvm.x86.sse2.pause", ir.VoidType())

    return types.none, emit


@inline
def _can_start(task: Row, width: int, done: Row) -> bool:
    for at in range(AFTER, width, 2):  # noqa: SIM110 (Numba has no `all` for generators)
        if _peek(done, task[at]) < task[at + 1]:
            return False
    return True


@Kernel
def take_tasks(tasks: Rows, progress: Rows, patience: int, wanted: int) -> int:
    """Do tasks, the earliest that can start first, until `wanted` are finished or all are taken, if that is 0.

    Returns 1 then, or 0 after `patience` looks in a row that found nothing to do.
    """
    taken, totals = progress[TAKEN], progress[TOTALS]
    first = idle = 0
    while idle < patience:
        while first < tasks.height and _peek(taken, first):
            first += 1
        if first == tasks.height and _peek(totals, FINISHED) >= wanted:
            return 1
        idle += 1
        for index in range(first, tasks.height):
            task = tasks[index]
            if not _peek(taken, index) and _can_start(task, tasks.samples, progress[DONE]) and not _count(taken, index):
                if _enter(task) == NO_MEMORY:
                    _count(totals, FAILED)
                _count(progress[DONE], task[JOB])
                _count(totals, FINISHED)
                idle = 0
                break
        else:
            _relax(0)
    return 0


@Kernel
def in_order(tasks: Rows, start: int, stop: int) -> int:
    for index in range(start, stop):
        if _enter(tasks[index]) == NO_MEMORY:
            return NO_MEMORY
    return 0
