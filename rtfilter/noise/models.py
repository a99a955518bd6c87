"""Descriptions of noise: the models that filters take, and the profile that the temporal methods measure.

All parameters are in the image's own units.
"""

import dataclasses
import functools
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from rtfilter.core.checks import check_number


@dataclass(frozen=True)
class Additive:
    """Additive noise: z = x + w, where w has this standard deviation and mean."""

    sigma: float
    mean: float = 0.0

    def __post_init__(self) -> None:
        check_number("sigma", self.sigma, at_least=0)
        check_number("mean", self.mean)


@dataclass(frozen=True)
class Multiplicative:
    """Multiplicative noise: z = x u, where u has this standard deviation and mean.

    Speckle of L looks has sigma = 1 / sqrt(L).
    """

    sigma: float
    mean: float = 1.0

    def __post_init__(self) -> None:
        check_number("sigma", self.sigma, at_least=0)
        check_number("mean", self.mean, above=0)


@dataclass(frozen=True)
class Combined:
    """Multiplicative and additive noise together: z = x u + w. A number stands for the sigma of either part."""

    additive: Additive
    multiplicative: Multiplicative

    def __post_init__(self) -> None:
        for name, kind in (("additive", Additive), ("multiplicative", Multiplicative)):
            part = getattr(self, name)
            if isinstance(part, numbers.Real):
                object.__setattr__(self, name, kind(float(part)))
            elif not isinstance(part, kind):
                raise TypeError(f"{name} must be a sigma or {kind.__name__}(...), not {part!r}")


@dataclass(frozen=True)
class Poisson:
    """Photon noise: z = Poisson(rate x) / rate, so `rate` photons make one level. An infinite rate is no noise."""

    rate: float

    def __post_init__(self) -> None:
        if self.rate != math.inf:
            check_number("rate", self.rate, above=0)


@dataclass(frozen=True)
class FilmGrain:
    """Film grain: z = x + x^exponent u, where u has this standard deviation and no mean."""

    sigma: float
    exponent: float = 1 / 3

    def __post_init__(self) -> None:
        check_number("sigma", self.sigma, at_least=0)
        check_number("exponent", self.exponent, at_least=0, at_most=1)


@dataclass(frozen=True)
class NoiseProfile:
    """The noise of one plane by scale and brightness, as the temporal methods measure it, in the frame's own units.

    `bands[scale][i]` is the sigma that white noise would need to be as strong at that scale, finest first, where the
    luma is `brightness[i]`. `sigma` sums that over all scales and averages it over the plane.
    """

    sigma: float
    brightness: tuple[float, ...]
    bands: tuple[tuple[float, ...], ...]


Model: TypeAlias = Additive | Multiplicative | Combined | Poisson | FilmGrain
Noise: TypeAlias = Model | float | str | Sequence[Model | float]

MODEL_NAMES: dict[str, Any] = {
    "additive": Additive,
    "multiplicative": Multiplicative,
    "combined": Combined,
    "poisson": Poisson,
    "film-grain": FilmGrain,
}


@functools.lru_cache(maxsize=32)
def name_of(spelling: str) -> str:
    """Return the key of MODEL_NAMES for any usual spelling of a model's name."""
    for name in MODEL_NAMES:
        if "".join(filter(str.isalpha, spelling.lower())) == name.replace("-", ""):
            return name
    raise ValueError(f"unknown noise model {spelling!r}; choose from {', '.join(MODEL_NAMES)}")


def parse_noise(noise: Noise, user: str, supported: Sequence[str]) -> str | tuple[Model, ...]:
    """Reduce a `noise` argument to the name of a model to estimate, or to models of one kind that `user` supports."""
    if isinstance(noise, str):
        parsed: str | tuple[Model, ...] = name_of(noise)
    else:
        several = isinstance(noise, Sequence) or (isinstance(noise, np.ndarray) and noise.ndim == 1)
        parsed = tuple(map(_as_model, noise if several else [noise]))  # type: ignore[arg-type]
        if len({type(model) for model in parsed}) != 1:
            raise ValueError(f"noise must be the same kind of model for every channel, not {noise!r}")
    if kind_of(parsed) not in supported:
        raise ValueError(f"{user} does not support the noise {noise!r}; it supports {', '.join(supported)}")
    return parsed


def kind_of(noise: str | tuple[Model, ...]) -> str:
    """Return the model's name for a result of `parse_noise`."""
    return noise if isinstance(noise, str) else name_of(type(noise[0]).__name__)


def scaled(model: Model, factor: float) -> Model:
    """Return the same noise with its standard deviation multiplied."""
    match model:
        case Combined(additive, multiplicative):
            return Combined(scaled(additive, factor), scaled(multiplicative, factor))  # type: ignore[arg-type]
        case Poisson(rate):
            return Poisson(rate / factor**2 if factor else math.inf)
        case _:
            return dataclasses.replace(model, sigma=model.sigma * factor)


def sigma_at(model: Model, level: float) -> float:
    """Return the standard deviation of the noise on a flat area of this brightness."""
    level = max(level, 0)
    match model:
        case Additive(sigma):
            return sigma
        case Multiplicative(sigma, mean):
            return sigma * level / mean
        case Combined(additive, multiplicative):
            return math.hypot(additive.sigma, sigma_at(multiplicative, level))
        case Poisson(rate):
            return math.sqrt(level / rate)
        case FilmGrain(sigma, exponent):
            return float(sigma * level**exponent)


def _as_model(value: Any) -> Model:
    if isinstance(value, Model):
        return value
    if isinstance(value, numbers.Real):
        return Additive(float(value))
    raise TypeError(f"noise must be a model, a sigma, one of these per channel, or a model's name, not {value!r}")
