"""Kernels compile in child processes, and in the caller's own wherever that fails."""

import os

import pytest

from rtfilter_kernels.engine.compilers import core_count
from tests.processes import run_python

pytestmark = pytest.mark.skipif(core_count() < 2, reason="needs two cores")

CODE = """
    import os, sys, numpy as np
    from numba.core import event
    from rtfilter_kernels.engine import compilers
    from rtfilter_kernels.temporal.network import pool
    values, nearby, overall = np.full((3, 1, 16), [[[2]], [[0]], [[0]]], np.float32)
    {}
    with event.install_recorder("numba:compile") as compiles:
        call = pool.bind(values, 1, nearby, overall)
        {}
        call(0, 16)
    print(overall.max(), "here" if compiles.buffer else "elsewhere")
"""


def test_a_child_compiles_and_does_not_import_from_the_working_folder(tmp_path):
    (tmp_path / "numba.py").write_text("raise SystemExit")
    code = CODE.format(f"sys.path.remove(''); os.chdir({str(tmp_path)!r})", "")
    assert run_python(code, NUMBA_CACHE_DIR=tmp_path) == "2.0 elsewhere"


@pytest.mark.parametrize(
    "fault",
    [
        "sys.executable = '/missing/python'",
        "sys.executable = '/usr/bin/gst-launch-1.0'",
        "compilers._PROGRAM = '1 / 0'",
    ],
)
def test_without_a_working_child_the_caller_compiles(tmp_path, fault):
    assert run_python(CODE.format(fault, ""), NUMBA_CACHE_DIR=tmp_path) == "2.0 here"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_process_that_is_forked_during_a_compile_does_not_wait_for_it(tmp_path):
    fork = "(pid := os.fork()) and os._exit(os.waitpid(pid, 0)[1] > 0)"  # a compiler may end first
    code = CODE.format("import warnings; warnings.simplefilter('ignore')", fork)
    assert run_python(code, timeout=120, NUMBA_CACHE_DIR=tmp_path).startswith("2.0")
