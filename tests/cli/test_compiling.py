"""Tests of the message that explains a slow first run."""

import subprocess
import sys

import numba

from rtfilter.cli.compiling import ANNOUNCEMENT, announce_compiling

CACHED_KERNEL = """
import numba
from rtfilter.cli.compiling import announce_compiling

@numba.njit(cache=True)
def double(value):
    return 2 * value

with announce_compiling():
    double(1)
"""


def test_several_compiles_are_announced_once_on_standard_error(capsys):
    double = numba.njit(lambda value: 2 * value)
    with announce_compiling():
        double(1)
        double(1.0)
    assert capsys.readouterr() == ("", ANNOUNCEMENT + "\n")


def test_a_compile_after_the_block_is_not_announced(capsys):
    with announce_compiling():
        double = numba.njit(lambda value: 2 * value)
    double(1)
    assert capsys.readouterr().err == ""


def test_loading_from_the_cache_is_silent(tmp_path):
    script = tmp_path / "kernel.py"
    script.write_text(CACHED_KERNEL)
    first, second = (subprocess.run([sys.executable, script], capture_output=True, text=True) for _ in range(2))
    assert ANNOUNCEMENT in first.stderr
    assert (second.returncode, second.stderr) == (0, "")
