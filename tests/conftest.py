from hypothesis import settings

pytest_plugins = ["tests.browser"]

# Seeded and quick; no deadline, since a first call compiles.
settings.register_profile("rtfilter", derandomize=True, max_examples=15, deadline=None, database=None)
settings.load_profile("rtfilter")
