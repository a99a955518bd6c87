"""Tests of when kernels compile and of the machine code they become, each in a fresh process."""

import platform
import re

import pytest

from rtfilter.denoiser import METHODS
from tests.processes import run_python


def test_import_compiles_nothing_and_needs_neither_opencv_nor_pyav(tmp_path):
    code = """
        import sys
        from numba.core import event
        with event.install_recorder("numba:compile") as compiles:
            import rtfilter, rtfilter.cli.main
            rtfilter.cli.main.build_parser().format_help()
        print(len(compiles.buffer), "cv2" in sys.modules, "av" in sys.modules)
    """
    assert run_python(code, NUMBA_CACHE_DIR=tmp_path) == "0 False False"  # a filled cache would hide a compile


@pytest.mark.parametrize("method", METHODS)
def test_nothing_compiles_after_the_warm_up(method):
    code = f"""
        import numpy as np
        from rtfilter import Denoiser
        from rtfilter_kernels.engine import jit
        from numba.core import event
        from tests.pictures import patchwork
        denoiser, frame = Denoiser({method!r}), patchwork((720, 801, 3))
        denoiser.warm_up(patchwork((64, 64, 3)))
        loaded = len(jit.dispatchers)
        read_only = frame[1:].copy()
        read_only.flags.writeable = False
        with event.install_recorder("numba:compile") as compiles:
            denoiser(frame ^ np.random.default_rng(0).integers(8, size=frame.shape, dtype=np.uint8))  # the same scene
            for view in (frame, frame[::-1], np.zeros_like(frame), frame[:, ::2], np.asfortranarray(frame), read_only):
                denoiser(view)
        print(len(compiles.buffer), len(jit.dispatchers) - loaded)
    """
    assert run_python(code) == "0 0"  # in this process, earlier tests would have done the warming up


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="needs x86")
@pytest.mark.slow
def test_inner_loops_are_vectorised_for_plain_avx2(tmp_path):
    code = """
        import numpy as np, rtfilter
        from rtfilter_kernels.engine import compilers, jit
        compilers.MOST_CHILDREN = 0  # code from the cache cannot be inspected
        image = np.random.default_rng(0).integers(0, 255, (40, 50), np.uint8)
        rtfilter.lee(image, 50), rtfilter.lee(image, 50, window=9)
        rtfilter.zed(image, 9, method="direct"), rtfilter.Denoiser()(image)
        for dispatcher in jit.dispatchers:
            print("KERNEL", dispatcher.py_func.__name__, dispatcher.inspect_asm(dispatcher.signatures[0]))
    """
    output = run_python(code, NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="", NUMBA_CACHE_DIR=tmp_path)
    kernels = dict(re.findall(r"KERNEL (\w+)(.*?)(?=KERNEL|\Z)", output, re.DOTALL))
    for name, instruction in {
        "sample_filter": "vdivps",
        "narrow_filter": "vdivps",
        "zed": "vpabsw",
        "filter_band": "vdivps",
    }.items():
        assert re.search(rf"{instruction}\s.*ymm", kernels[name])
        assert not re.search(r"zmm|vdivss", kernels[name])
