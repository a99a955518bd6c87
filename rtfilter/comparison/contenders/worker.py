"""Call a user's function on a clip. As a script, do so in a process of its own, which imports nothing else of ours."""

import ast
import functools
import importlib
import importlib.util
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

LONG_CALL_SECONDS = 30.0  # a call that takes longer is not repeated


def timed(function: Callable[[NDArray[Any]], Any], clip: NDArray[Any]) -> tuple[NDArray[Any], float]:
    """Return the function's result and its seconds. They are a second call's, since the first may load or compile."""
    for _ in range(2):
        own = clip.copy()
        start = time.perf_counter()
        returned = function(own)
        result = np.asarray(returned)
        seconds = time.perf_counter() - start
        if result.dtype.kind not in "uif":
            raise TypeError(f"it returned {type(returned).__name__}, not an array of numbers")
        if seconds > LONG_CALL_SECONDS:
            break
    return result, seconds


def _load(place: str, name: str) -> Any:
    """Return a function of a file or a module. Its neighbours can be imported, as when Python itself runs it."""
    path = Path(place)
    spec = importlib.util.spec_from_file_location("contender", path) if path.suffix == ".py" else None
    sys.path.insert(0, str(path.parent.absolute() if spec else Path.cwd()))
    if spec and spec.loader:
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    else:
        module = importlib.import_module(place)
    return functools.reduce(getattr, name.split("."), module)


def _main(place: str, name: str, keywords: str, given: str, returned: str) -> None:
    clip, seconds = timed(functools.partial(_load(place, name), **ast.literal_eval(keywords)), np.load(given))
    np.savez(returned, clip=clip, seconds=seconds)


if __name__ == "__main__":
    _main(*sys.argv[1:])
