"""Call a user's function on a clip. As a script, do so in a process of its own, which imports nothing else of ours."""

import ast
import functools
import importlib
import importlib.util
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

LONG_CALL_SECONDS = 30.0  # a call that takes longer is not repeated
ERROR_MARK = "[rtfilter] "  # starts the line that tells a failure, among whatever else is printed
LONGEST_ERROR = 500  # characters


def timed(function: Callable[[NDArray[Any]], Any], clip: NDArray[Any]) -> tuple[NDArray[Any], float]:
    """Return the result of a first call, and the seconds of a second.

    The first may load or compile. The second may remember the clip, which would flatter a filter that keeps state.
    """
    returned, seconds = _call(function, clip)
    result = np.array(returned)  # a copy, since the function may reuse its buffer
    if result.dtype.kind not in "uif":
        raise TypeError(f"it returned {type(returned).__name__}, not an array of numbers")
    del returned
    return result, seconds if seconds > LONG_CALL_SECONDS else _call(function, clip)[1]


def describe(error: BaseException) -> str:
    """Return an exception as one line."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:LONGEST_ERROR]


def _call(function: Callable[[NDArray[Any]], Any], clip: NDArray[Any]) -> tuple[Any, float]:
    own = clip.copy()
    start = time.perf_counter()
    returned = function(own)
    if isinstance(returned, Iterator):  # a generator works only as its frames are taken
        returned = [np.array(frame) for frame in returned]
    return returned, time.perf_counter() - start


def _load(place: str, name: str) -> Any:
    """Return a function of a file or a module. Its neighbours can be imported, as when Python itself runs it."""
    path = Path(place).expanduser()
    module_name = path.stem if path.stem not in sys.modules else "contender"
    spec = importlib.util.spec_from_file_location(module_name, path) if path.suffix == ".py" else None
    sys.path.insert(0, str(path.parent.absolute() if spec else Path.cwd()))
    sys.argv = [place]  # a script may parse its arguments as it is imported
    if spec and spec.loader:
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    else:
        module = importlib.import_module(place)
    return functools.reduce(getattr, name.split("."), module)


def _main(place: str, name: str, keywords: str, given: str, returned: str) -> None:
    try:
        clip, seconds = timed(functools.partial(_load(place, name), **ast.literal_eval(keywords)), np.load(given))
        np.savez(returned, clip=clip, seconds=seconds)
    except Exception as error:
        sys.exit(f"\n{ERROR_MARK}{describe(error)}")


if __name__ == "__main__":
    _main(*sys.argv[1:])
