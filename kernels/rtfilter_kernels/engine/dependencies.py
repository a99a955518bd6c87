"""Work out what a kernel's machine code depends on, so that the cache misses exactly when some of that has changed.

A kernel depends on its own module, on the modules of the functions in its closure (such as a formula) and of the named
tuples that it takes, and on whatever those modules import, directly or not.
"""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import re
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

_IMPORTED_AT = time.time()
# Only the import statements are parsed, since parsing whole files would slow every start.
_IMPORT_STATEMENT = re.compile(r"^[ \t]*((?:from +[\w.]+ +)?import\b(?: *\([^)]*\)|(?:\\\n|.)*))", re.MULTILINE)
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_KERNELS_PACKAGE = __name__.partition(".")[0]
# The cache is keyed on the versions of these, so their files need no reading.
_VERSIONED_PACKAGES = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}


def digest(data: bytes) -> str:
    """Return a hash that is short enough for a file name."""
    return hashlib.sha256(data).hexdigest()[:16]


def describe(value: Any, modules: set[str]) -> Any:
    """Return a description of `value` whose repr is the same in every process, and tells it from other values.

    The names of the modules that define the functions and classes within `value` are added to `modules`.
    """
    value = getattr(value, "py_func", value)  # a compiled helper stands for its Python function
    if isinstance(value, FunctionType):
        modules.add(value.__module__)
        closure = tuple(cell.cell_contents for cell in value.__closure__ or ())
        # The line tells apart lambdas, and functions that are defined twice under one name.
        place = value.__module__, value.__qualname__, value.__code__.co_firstlineno
        return place, describe((closure, value.__defaults__), modules)
    if isinstance(value, type):
        modules.add(value.__module__)
        return value.__module__, value.__qualname__, getattr(value, "_fields", None)
    if isinstance(value, tuple):
        return describe(type(value), modules), [describe(item, modules) for item in value]
    if isinstance(value, np.ndarray):  # its repr leaves out elements
        return value.dtype.str, value.shape, digest(value.tobytes())
    return value


def source_digest(modules: Iterable[str]) -> str | None:
    """Return a hash of the source of the named modules and of all that they import.

    Return None if no file shows what is running: the code was typed at a prompt, or its file has been edited since.
    """
    digests: dict[str, str] = {}
    pending = list(modules)
    while pending:
        name = pending.pop()
        if name in digests or name.partition(".")[0] in _VERSIONED_PACKAGES:
            continue
        try:
            path = Path(sys.modules[name].__file__ or "")
            if _IMPORTED_AT < path.stat().st_mtime <= time.time():
                return None
            digests[name], imported = _read_module(name, path)
        except (KeyError, AttributeError, OSError):
            return None
        pending += imported
    return digest(repr(sorted(digests.items())).encode())


@functools.cache
def _read_module(name: str, path: Path) -> tuple[str, list[str]]:
    """Return the hash of a module's file, and the names of those of its imports that are to be hashed too."""
    source = path.read_bytes()
    own_packages = name.partition(".")[0], _KERNELS_PACKAGE
    followed = []
    for imported in _imported_names(sys.modules[name], source.decode(errors="replace").replace("\r\n", "\n")):
        module = sys.modules.get(imported)
        file = getattr(module, "__file__", None)
        if module is None or file is None:
            continue
        # Following another installed library could mean reading thousands of files.
        if imported.partition(".")[0] in own_packages or _LIBRARY_FOLDERS.isdisjoint(Path(file).parts):
            followed.append(module.__name__)
    return digest(source), followed


def _imported_names(module: Any, source: str) -> Iterator[str]:
    """Yield the name of each module from which `module` takes a global. Compiled code sees no other imports."""
    for text in _IMPORT_STATEMENT.findall(source):
        with contextlib.suppress(SyntaxError, ImportError):  # a line of a docstring can look like an import
            statement = ast.parse(text).body[0]
            for alias in getattr(statement, "names", ()):
                if alias.name != "*" and (alias.asname or alias.name.partition(".")[0]) not in vars(module):
                    continue
                if isinstance(statement, ast.ImportFrom):
                    origin = "." * statement.level + (statement.module or "")
                    origin = importlib.util.resolve_name(origin, module.__package__)
                    submodule = f"{origin}.{alias.name}"
                    yield submodule if submodule in sys.modules else origin
                else:
                    yield alias.name
