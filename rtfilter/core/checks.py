"""Check the arguments of public functions. Each error quotes the value and says what is allowed."""

import math
import numbers
from collections.abc import Collection, Sequence
from typing import Any, TypeAlias, TypeVar

from rtfilter_kernels.local.moments import Window

MAX_WINDOW = 255  # the most for which a sum of squared 8-bit samples fits 32 bits

WindowSize: TypeAlias = int | tuple[int, int]
Value = TypeVar("Value")


def check_number(
    name: str, value: Any, *, at_least: float = -math.inf, above: float = -math.inf, at_most: float = math.inf
) -> float:
    """Return `value` as a float, or raise if it is not a finite number within the limits."""
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not (math.isfinite(number) and at_least <= number <= at_most and number > above):
        limits = {"at least": at_least, "above": above, "at most": at_most}
        allowed = " and ".join(f"{words} {limit:g}" for words, limit in limits.items() if math.isfinite(limit))
        raise ValueError(f"{name} must be a finite number{', ' if allowed else ''}{allowed}, not {value}")
    return number


def check_count(name: str, value: Any, *, at_least: int = 1, at_most: float = math.inf) -> int:
    """Return `value` as an int, or raise if it is not a whole number within the limits."""
    if not isinstance(value, numbers.Integral) or not at_least <= int(value) <= at_most:
        allowed = f"from {at_least} to {at_most}" if math.isfinite(at_most) else f"of {at_least} or more"
        raise ValueError(f"{name} must be a whole number {allowed}, not {value!r}")
    return int(value)


def check_flag(name: str, value: Any) -> bool:
    """Return `value` as a bool, or raise if it is anything else, such as the true string "no"."""
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def check_threads(threads: int | None) -> int | None:
    """Return a valid number of threads, or None, which leaves the choice to rtfilter."""
    return None if threads is None else check_count("threads", threads)


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Raise unless `value` is one of the strings in `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def check_window(window: Any) -> Window:
    """Return an odd size, or a (height, width) of odd sizes, as a `Window`. Raise for anything else."""
    sizes = tuple(window) if isinstance(window, tuple | list) else (window, window)
    if len(sizes) != 2 or not all(
        isinstance(n, numbers.Integral) and int(n) in range(1, MAX_WINDOW + 1, 2) for n in sizes
    ):
        raise ValueError(
            f"window must be an odd size from 1 to {MAX_WINDOW}, or (height, width) of such, not {window!r}"
        )
    return Window(*map(int, sizes))


def for_each_channel(name: str, values: Sequence[Value], channels: int) -> tuple[Value, ...]:
    """Return one value for each channel. A single value is repeated, and any other wrong count is an error."""
    if len(values) not in (1, channels):
        raise ValueError(
            f"{name} has {len(values)} values for {channels} channel(s); give one, or one each, alpha aside"
        )
    return tuple(values) * (channels // len(values))
