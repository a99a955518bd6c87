"""Tests of what happens when a release of Numba changes its private parts, simulated by patching the installed one."""

import re
import tomllib
from pathlib import Path

import numba
import pytest

from rtfilter_kernels.engine import numba_internals
from tests.processes import run_python

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[3]
HELPERS, OPTIMISATION, PASSES = "unoptimised helpers", "one optimisation", "fewer passes"

# After `change` has patched Numba, this prints a filter's result, the shortcuts that are still on, and any warnings.
FILTER = """
import os, warnings, numba, numpy as np
from numba.core import caching, cgutils, codegen, compiler, cpu
from numba.core.typing import templates
numba.njit(lambda: 0)()  # Numba imports most of itself at its first compile, so patch it only after that
numba.__version__ = "{version}"

def rename(owner, name, *modules):
    '''Rename a private method, and have Numba's own methods use the new name.'''
    setattr(owner, name + "_2", getattr(owner, name))
    delattr(owner, name)
    for kind in [value for module in modules for value in vars(module).values() if isinstance(value, type)]:
        for method in [value for value in vars(kind).values() if hasattr(value, "__code__")]:
            names = tuple(each + "_2" if each == name else each for each in method.__code__.co_names)
            method.__code__ = method.__code__.replace(co_names=names)

{change}
os.sched_getaffinity = lambda _: {{0}}  # with one core there are no children, which would have an unchanged Numba
try:
    import rtfilter
    from rtfilter_kernels.engine import numba_internals
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        print(rtfilter.lee(np.random.default_rng(0).integers(0, 255, (9, 37), np.uint8), 50).tobytes().hex())
    print(sorted(numba_internals.shortcuts), *[warning.message for warning in caught], sep="\\n")
except (ImportError, RuntimeError) as error:
    print(error)
"""
TESTED = "{}.{}.0".format(*numba_internals.NEWEST_TESTED)


def filter_after(change, cache, version=TESTED):
    return run_python(FILTER.format(change=change, version=version), NUMBA_CACHE_DIR=cache).splitlines()


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """Return the filter's result with Numba as it is, where every shortcut must be on."""
    result, shortcuts = filter_after("", tmp_path_factory.mktemp("cache"))
    assert shortcuts == str([PASSES, OPTIMISATION, HELPERS])
    return result


@pytest.mark.parametrize(
    ("change", "still_on"),
    [
        ("rename(codegen.CPUCodegen, '_module_pass_manager', codegen)", [PASSES, HELPERS]),
        ("rename(codegen.JITCPUCodegen, 'set_env', codegen, cpu)", [PASSES, OPTIMISATION]),
        ("del codegen.JITCodeLibrary", [PASSES]),
    ],
)
def test_a_shortcut_that_does_not_fit_switches_off_and_nothing_else_changes(change, still_on, expected, tmp_path):
    assert filter_after(change, tmp_path) == [expected, str(still_on)]
    assert list(tmp_path.rglob("*.nbc"))


def test_it_works_with_no_shortcut_at_all(expected, tmp_path):
    change = """
hidden = compiler.Compiler, cpu.CPUTargetOptions
del compiler.Compiler, cpu.CPUTargetOptions
from rtfilter_kernels.engine import numba_internals
compiler.Compiler, cpu.CPUTargetOptions = hidden  # Numba itself still needs them
assert numba_internals.KERNEL_OPTIONS.keys().isdisjoint({"pipeline_class", "no_rewrites"})
"""
    assert filter_after(change, tmp_path)[0] == expected


def test_no_pass_is_skipped_on_a_numba_newer_than_those_tested(expected, tmp_path):
    assert filter_after("", tmp_path, version="9.0.0rc1") == [expected, str([OPTIMISATION, HELPERS])]


def test_a_cache_that_does_not_fit_switches_off_with_one_warning(expected, tmp_path):
    result, _, warning = filter_after("del caching.FunctionCache", tmp_path)
    assert result == expected
    assert f"the cache of Numba {TESTED} failed" in warning


@pytest.mark.parametrize(
    "change",
    [
        "del templates.infer_global",  # found at import
        "rename(cgutils._StructProxy, '_getvalue', cgutils)",  # found when the test kernel is compiled
        "from llvmlite import ir; ir.IRBuilder.fmul = ir.IRBuilder.fadd",  # found from the test kernel's result
    ],
)
def test_a_required_part_that_does_not_fit_gives_an_error_with_the_version_and_the_remedy(change, tmp_path):
    message = filter_after(change, tmp_path, version="9.0.0")[0]
    assert "installed Numba 9.0.0" in message
    assert "pip install 'numba==" in message
    assert not list(tmp_path.rglob("*.nbc"))


def test_with_the_jit_disabled_the_error_names_the_variable(tmp_path):
    assert "unset NUMBA_DISABLE_JIT" in filter_after("numba.config.DISABLE_JIT = 1", tmp_path)[0]


def test_the_requirement_starts_at_the_oldest_tested_version_and_has_no_cap():
    requirements = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert "numba>={}.{}".format(*numba_internals.OLDEST_TESTED) in requirements
    assert numba.version_info.short >= numba_internals.OLDEST_TESTED


def test_only_one_module_imports_numbas_internals():
    sources = [path for package in ("rtfilter", "kernels") for path in (ROOT / package).rglob("*.py")]
    users = [path.name for path in sources if re.search(r"numba\.(core|cpython|np|_)", path.read_text("utf-8"))]
    assert users == ["numba_internals.py"]
