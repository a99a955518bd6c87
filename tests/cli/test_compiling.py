"""Tests of the message that explains a slow first run, and of compiling ahead of it."""

import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from rtfilter.cli.compiling import ANNOUNCEMENT, announce_compiling
from rtfilter_kernels.engine.jit import Kernel
from tests.live.support import write_clip
from tests.pictures import patchwork
from tests.processes import run_python

CACHED_KERNEL = """
from rtfilter.cli.compiling import announce_compiling
from rtfilter_kernels.engine.jit import Kernel

@Kernel
def length(start, stop):
    return stop - start

with announce_compiling():
    length(1, 3)
"""


def new_kernel():
    """Return a kernel that has no file, and so is never in the cache."""
    return Kernel(eval("lambda value, start, stop: stop", {"__name__": "typed_at_a_prompt"}))


def test_several_compiles_are_announced_once_on_standard_error(capsys):
    kernel = new_kernel()
    with announce_compiling():
        kernel(1, 0, 1)
        kernel(1.0, 0, 1)
    assert capsys.readouterr() == ("", ANNOUNCEMENT + "\n")


def test_a_compile_after_the_block_is_not_announced(capsys):
    with announce_compiling():
        kernel = new_kernel()
    kernel(1, 0, 1)
    assert capsys.readouterr().err == ""


def test_loading_from_the_cache_is_silent(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    script = tmp_path / "kernel.py"
    script.write_text(CACHED_KERNEL)
    first, second = (subprocess.run([sys.executable, script], capture_output=True, text=True) for _ in range(2))
    assert ANNOUNCEMENT in first.stderr
    assert (second.returncode, second.stderr) == (0, "")


@pytest.mark.slow
def test_after_the_command_compile_no_other_needs_a_kernel_more(tmp_path):
    write_clip(tmp_path / "clip.mkv", 9, sigma=8)
    Image.fromarray(patchwork((90, 120, 3))).save(tmp_path / "colour.png")
    Image.fromarray(patchwork((90, 120)).astype(np.uint16) * 16).save(tmp_path / "deep.png")
    code = f"""
        import contextlib, io, os
        from rtfilter.cli.main import main
        from rtfilter_kernels.engine import jit
        os.chdir({str(tmp_path)!r})
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            statuses, ready = [main(["compile"])], len(jit.dispatchers)
            for line in (
                "denoise colour.png 1.png --brighten auto",
                "denoise deep.png 2.png",
                "denoise deep.png 3.png --method kuan --model poisson --window 11",
                "denoise colour.png 4.png --method zed",
                "denoise clip.mkv 5.mkv --method best --deflicker",
                "estimate colour.png",
                "estimate clip.mkv --map map.png",
                "live clip.mkv --no-window --method motion --brighten 1 --output 6.mkv",
                "compare built-in --frames 4 --with fast --with meer",
            ):
                statuses.append(main(line.split()))
        print(*set(statuses), *(each.py_func.__name__ for each in jit.dispatchers[ready:]))
    """
    assert run_python(code, timeout=1200) == "0"
