"""Tests of the arguments that Python may change after a kernel has been bound to them."""

import gc
from typing import NamedTuple

import numpy as np

from rtfilter_kernels.engine.arguments import DoubleBuffers, Record, Slot
from rtfilter_kernels.engine.jit import Kernel


class Line(NamedTuple):
    slope: float
    intercept: float


class ReversedLine(NamedTuple):
    intercept: float
    slope: float


@Kernel
def evaluate(line, out, start, stop):
    for x in range(start, stop):
        out[0][x] = line.slope * x + line.intercept


def test_a_bound_kernel_sees_the_values_that_a_record_holds_now():
    record = Record(Line(2, 1))
    out = np.zeros((1, 3))
    call = evaluate.bind(record, out)
    call(0, 3)
    assert out.tolist() == [[1, 3, 5]]
    record.hold(Line(-1, 0.5))
    call(0, 3)
    assert out.tolist() == [[0.5, -0.5, -1.5]]


def test_a_record_is_read_by_name_as_float32_and_lives_as_long_as_the_call():
    out = np.zeros((1, 2))
    for values in (Line(slope=0, intercept=0.1), ReversedLine(slope=0, intercept=0.1)):
        call = evaluate.bind(Record(values), out)
        gc.collect()
        out[:] = 0
        call(0, 2)
        assert out.tolist() == [[float(np.float32(0.1))] * 2]


def test_a_bound_kernel_writes_to_the_array_that_a_slot_holds_now():
    first, second = np.zeros((2, 1, 2))
    slot = Slot(first)
    call = evaluate.bind(Record(Line(1, 1)), slot)
    slot.hold(second)
    call(0, 2)
    assert (first.tolist(), second.tolist()) == ([[0, 0]], [[1, 2]])


def test_double_buffers_exchange_the_arrays_of_a_bound_kernel():
    front, back = np.zeros((2, 1, 2))
    buffers = DoubleBuffers([(front, back)])
    call = evaluate.bind(Record(Line(1, 1)), buffers.fronts[0])
    buffers.swap()
    call(0, 2)
    assert (front.tolist(), back.tolist()) == ([[0, 0]], [[1, 2]])
    assert buffers.front_arrays()[0] is back
