import doctest
import sys

import pytest

import rtfilter

MODULES = sorted({getattr(rtfilter, name).__module__ for name in rtfilter.__all__})


@pytest.mark.parametrize("name", [name for name in MODULES if not name.endswith(("models", "profile", "files"))])
def test_the_examples_in_docstrings_run(name):
    failed, attempted = doctest.testmod(sys.modules[name])
    assert attempted and not failed
