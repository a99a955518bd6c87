"""A live process reuses the memory of its frames."""

import platform
import subprocess
import sys

import pytest

COUNT_FAULTS = """
import resource, sys
from rtfilter.live.memory import keep_free_memory
if sys.argv[1] == "keep":
    keep_free_memory()
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
for _ in range(50):
    planes = [bytearray(1 << 20) for _ in range(4)]
    del planes
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has these settings")
def test_the_pages_of_a_freed_frame_do_not_fault_again():
    kept, plain = (int(subprocess.check_output([sys.executable, "-c", COUNT_FAULTS, way])) for way in ("keep", "plain"))
    assert 10 * kept < plain
