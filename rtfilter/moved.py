"""Keep the old names of modules that a release's examples import, or that its pickles name."""

import importlib
import sys

MOVED = {
    "rtfilter.checks": "rtfilter.core.checks",
    "rtfilter.images": "rtfilter.core.images",
    "rtfilter.stats": "rtfilter.core.stats",
    "rtfilter.estimate": "rtfilter.noise.estimate",
    "rtfilter.models": "rtfilter.noise.models",
    "rtfilter.noise.profile": "rtfilter.noise.models",
    "rtfilter.temporal.profile": "rtfilter.noise.models",
}


def keep_old_names() -> None:
    """Register each old name as another name for its module, so that classes stay identical under both."""
    for old, new in MOVED.items():
        package, _, name = old.rpartition(".")
        sys.modules[old] = importlib.import_module(new)
        setattr(sys.modules[package], name, sys.modules[old])
