import os

from hypothesis import settings

from rtfilter_kernels.engine import compilers

pytest_plugins = ["tests.browser"]

# Seeded and quick; no deadline, since a first call compiles.
settings.register_profile("rtfilter", derandomize=True, max_examples=15, deadline=None, database=None)
settings.load_profile("rtfilter")

if "PYTEST_XDIST_WORKER" in os.environ:  # Every core is busy, so starting children to compile would only cost time.
    compilers.MOST_CHILDREN = 1
