"""The settings of a Denoiser that may change from one frame to the next, and their checks."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias

from rtfilter.core.checks import check_flag, check_number

Brighten: TypeAlias = float | Literal["auto"]

MOST_STOPS, MOST_SHARPEN = 8, 4


class Adjustments(NamedTuple):
    """Those settings, as they hold for one frame."""

    strength: float = 1.0
    chroma_strength: float | None = None
    grain: float = 0.0
    sharpen: float = 0.0
    brighten: Brighten = 0.0
    white_balance: bool = False
    destripe: bool = False

    @property
    def scales_light(self) -> bool:
        return bool(self.brighten or self.white_balance)

    @property
    def has_look(self) -> bool:
        """Whether the filter's result needs the last stage."""
        return bool(self.grain or self.sharpen or self.scales_light)

    @property
    def is_metered(self) -> bool:
        """Whether one of them is measured over the whole frame, and followed through time."""
        return self.destripe or self.white_balance or self.brighten == "auto"


def _check_brighten(name: str, value: Any) -> Brighten:
    if isinstance(value, str) and value == "auto":
        return "auto"
    if isinstance(value, str) or check_number(name, value, at_least=0) > MOST_STOPS:
        raise ValueError(f"{name} must be 'auto' or from 0 to {MOST_STOPS} stops, not {value!r}")
    return float(value)


# Each takes the name and the value, and returns the value as it is kept.
CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "strength": partial(check_number, at_least=0),
    "chroma_strength": lambda name, value: None if value is None else check_number(name, value, at_least=0),
    "grain": partial(check_number, at_least=0, at_most=1),
    "sharpen": partial(check_number, at_least=0, at_most=MOST_SHARPEN),
    "brighten": _check_brighten,
    "white_balance": check_flag,
    "destripe": check_flag,
}
