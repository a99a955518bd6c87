"""Modules that a release's examples import, or its pickles name, and where they are now."""

import importlib
import sys

MOVED = {
    "rtfilter.checks": "rtfilter.core.checks",
    "rtfilter.images": "rtfilter.core.images",
    "rtfilter.stats": "rtfilter.core.stats",
    "rtfilter.estimate": "rtfilter.noise.estimate",
    "rtfilter.models": "rtfilter.noise.models",
    "rtfilter.temporal": "rtfilter.noise",
    "rtfilter.temporal.profile": "rtfilter.noise.profile",
}


def keep_old_names() -> None:
    """Both names give the same module, so classes stay identical. `import rtfilter` loads all of these anyway."""
    for old, new in MOVED.items():
        package, _, name = old.rpartition(".")
        sys.modules[old] = importlib.import_module(new)
        setattr(sys.modules[package], name, sys.modules[old])
