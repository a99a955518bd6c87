"""Keep the old names of modules that a release's examples import, or that its pickles name."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "rtfilter.checks": "rtfilter.core.checks",
    "rtfilter.images": "rtfilter.core.images",
    "rtfilter.stats": "rtfilter.core.stats",
    "rtfilter.estimate": "rtfilter.noise.estimate",
    "rtfilter.models": "rtfilter.noise.models",
    "rtfilter.noise.profile": "rtfilter.noise.models",
    "rtfilter.temporal.profile": "rtfilter.noise.models",
}


class _OldNames(MetaPathFinder, Loader):
    """Import an old name as another name for its module, so that classes stay identical under both."""

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def keep_old_names() -> None:
    """Let Python's import system find the old names."""
    sys.meta_path.append(_OldNames())
