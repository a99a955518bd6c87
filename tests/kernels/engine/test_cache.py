"""Tests that the kernel cache misses exactly when it must, and copes with a disk that fails it."""

import shutil
from pathlib import Path

import pytest

import rtfilter_kernels
from tests.processes import run_python

pytestmark = pytest.mark.slow

# Runs two kernels. It prints which of them had to be compiled, and then each warning on a line of its own.
TWO_KERNELS = """
import warnings, numpy as np, rtfilter
from numba.core import event
image = np.array([[10, 18, 10, 200]], np.uint8)
with warnings.catch_warnings(record=True) as caught, event.install_recorder("numba:compile") as compiles:
    warnings.simplefilter("always")
    assert rtfilter.zed(image, 8, method="direct").tolist() == [[16, 12, 13, 200]]
    assert rtfilter.lee(image, 0, window=3).tolist() == image.tolist()
names = {compile.data["dispatcher"].py_func.__name__ for _, compile in compiles.buffer}
print(sorted(names & {"zed", "narrow_filter"}), *[warning.message for warning in caught], sep="\\n")
"""
BOTH = "['narrow_filter', 'zed']"

USER_FILES = {
    "constants.py": "OFFSET = 1\n",
    "records.py": "from typing import NamedTuple\nclass Step(NamedTuple):\n    size: int\n    unused: int\n",
    "unrelated.py": "",
    "formula.py": """
from rtfilter_kernels.engine.jit import inline
try:
    from constants import (
        OFFSET as offset,
    )
except ImportError:
    offset = 0

def make(factor):
    import unrelated
    return inline(lambda value: factor * value + offset)
""",
    "kernel.py": """
from rtfilter_kernels.engine.jit import Kernel

def with_formula(formula):
    return Kernel(lambda step, start, stop: formula(step.size))
""",
}
# Prints the kernel's result, and whether it had to be compiled.
USER_KERNEL = """
import formula, kernel, records
from numba.core import event
{before}
with event.install_recorder("numba:compile") as compiles:
    print(kernel.with_formula({formula})(records.Step(10, 20), 0, 0), bool(compiles.buffer))
"""


@pytest.fixture
def installed(tmp_path):
    """Return a copy of the kernels package with no cache, and the environment variables that select it."""
    package = tmp_path / "rtfilter_kernels"
    shutil.copytree(Path(rtfilter_kernels.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    return package, {"PYTHONPATH": tmp_path, "NUMBA_CACHE_DIR": ""}


@pytest.fixture
def run_user_kernel(tmp_path):
    """Write USER_FILES to `tmp_path`, and return a function that runs their kernel in a fresh process."""
    for name, source in USER_FILES.items():
        (tmp_path / name).write_text(source)

    def run(formula="formula.make(2)", before=""):
        code = f"import sys; sys.path.insert(0, {str(tmp_path)!r})" + USER_KERNEL.format(formula=formula, before=before)
        return run_python(code, NUMBA_CACHE_DIR=tmp_path / "cache", PYTHONDONTWRITEBYTECODE=1)

    return run


def replace_in(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_an_edit_recompiles_only_the_kernels_that_depend_on_it(installed):
    package, environment = installed
    assert run_python(TWO_KERNELS, **environment) == BOTH
    for edited, recompiled in {
        "convert.py": "[]",
        "local/zed.py": "['zed']",
        "engine/power.py": "['narrow_filter']",  # which only the formulas import
        "borders.py": BOTH,
    }.items():
        with (package / edited).open("a") as file:
            file.write("# edited\n")
        assert run_python(TWO_KERNELS, **environment) == recompiled


def test_the_cache_follows_a_users_formula_its_imports_and_the_argument_types(run_user_kernel, tmp_path):
    assert run_user_kernel() == "21 True"
    (tmp_path / "unrelated.py").write_text("# edited\n")
    assert run_user_kernel() == "21 False"
    assert run_user_kernel("formula.make(3)") == "31 True"
    replace_in(tmp_path / "constants.py", "1", "5")
    assert run_user_kernel() == "25 True"
    replace_in(tmp_path / "formula.py", "+ offset", "- offset")
    assert run_user_kernel() == "15 True"
    replace_in(tmp_path / "records.py", "size: int\n    unused", "unused: int\n    size")
    assert run_user_kernel() == "35 True"


def test_a_formula_without_a_file_is_never_taken_from_the_cache(run_user_kernel):
    assert run_user_kernel("formula.inline(lambda value: value + 1)") == "11 True"
    assert run_user_kernel("formula.inline(lambda value: value + 2)") == "12 True"


def test_old_code_is_not_cached_for_a_file_that_was_edited_while_it_ran(run_user_kernel):
    edit = "import constants, pathlib; pathlib.Path(constants.__file__).write_text('OFFSET = 5')"
    assert run_user_kernel(before=edit) == "21 True"
    assert run_user_kernel() == "25 True"


def test_damaged_cache_files_are_replaced(run_user_kernel, tmp_path):
    assert run_user_kernel() == "21 True"
    for path in tmp_path.rglob("*.nb[ic]"):
        path.write_bytes(path.read_bytes()[:50])
    assert [run_user_kernel(), run_user_kernel()] == ["21 True", "21 False"]


def test_with_nowhere_to_write_it_works_uncached_and_says_so_once(installed):
    package, environment = installed
    for module in list(package.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()  # a file in a folder's place stops even root
    blocked = package / "__pycache__"
    compiled, warning = run_python(TWO_KERNELS, **environment, HOME=blocked, XDG_CACHE_HOME=blocked).splitlines()
    assert compiled == BOTH
    assert "NUMBA_CACHE_DIR" in warning
    assert not list(package.rglob("*.nb[ic]"))


def test_a_disk_that_takes_no_more_is_reported_once(tmp_path):
    pytest.importorskip("resource")
    limit_file_size = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    output = run_python(limit_file_size + TWO_KERNELS, NUMBA_CACHE_DIR=tmp_path, PYTHONDONTWRITEBYTECODE=1)
    compiled, warning = output.splitlines()
    assert compiled == BOTH
    assert "File too large" in warning
    assert "NUMBA_CACHE_DIR" in warning
