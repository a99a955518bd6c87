"""Compiling and caching, mostly seen from fresh processes."""

import platform
import re
import shutil
from pathlib import Path

import pytest

import rtfilter_kernels
from rtfilter.denoiser import METHODS
from tests.processes import run_python

COUNT_COMPILES = """
    import numpy as np, rtfilter
    from numba.core import event
    with event.install_recorder("numba:compile") as compiles:
        result = rtfilter.zed(np.array([[10, 18, 10, 200]], np.uint8), 8, method="direct")
    assert result.tolist() == [[16, 12, 13, 200]]
    print(bool(compiles.buffer))
"""


@pytest.fixture
def installed(tmp_path):
    """A copy of the kernels with no cache, and the environment that uses it."""
    package = tmp_path / "rtfilter_kernels"
    shutil.copytree(Path(rtfilter_kernels.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    return package, {"PYTHONPATH": tmp_path, "NUMBA_CACHE_DIR": ""}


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


def test_the_cache_is_used_notices_edits_and_survives_damage(installed):
    package, environment = installed
    assert [run_python(COUNT_COMPILES, **environment) for _ in range(2)] == ["True", "False"]
    with (package / "borders.py").open("a") as callee:
        callee.write("# edited\n")
    assert run_python(COUNT_COMPILES, **environment) == "True"
    for path in package.rglob("*.nb[ic]"):
        path.write_bytes(path.read_bytes()[:50])
    assert [run_python(COUNT_COMPILES, **environment) for _ in range(2)] == ["True", "False"]


def test_with_nowhere_to_write_it_works_uncached(installed):
    package, environment = installed
    for module in list(package.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()  # a file in a folder's place stops even root
    blocked = package / "__pycache__"
    assert run_python(COUNT_COMPILES, **environment, HOME=blocked, XDG_CACHE_HOME=blocked) == "True"
    assert not list(package.rglob("*.nb[ic]"))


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
def test_inner_loops_are_vectorised_for_plain_avx2(tmp_path):
    code = """
        import numpy as np, rtfilter
        from rtfilter_kernels.engine import jit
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
        "filter_level": "vdivps",
    }.items():
        assert re.search(rf"{instruction}\s.*ymm", kernels[name])
        assert not re.search(r"zmm|vdivss", kernels[name])
