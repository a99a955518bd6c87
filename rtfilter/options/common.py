"""Define the options that `demo`, `live` and `denoise` share, and build a Denoiser from them."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rtfilter.denoiser import DEFAULT_METHOD, METHODS, STILL_METHOD, Denoiser
from rtfilter.errors import UsageError
from rtfilter.frames.brightening import Brighten
from rtfilter.noise.models import MODEL_NAMES
from rtfilter.options import add_flags, option
from rtfilter.options.values import codec_name, factor, number, positive_integer, stops, window_size, word


@dataclass(frozen=True)
class FilterConfig:
    """The filter's options. Each depends only on those before it."""

    method: str = option(
        DEFAULT_METHOD, f"the filter (default: {DEFAULT_METHOD}; {STILL_METHOD} for images)", word, choices=METHODS
    )
    strength: float = option(1.0, "scales the noise level; 0 changes nothing (default: 1)", factor)
    brighten: Brighten = option(0, "lift a dark picture (default: 0)", stops, "STOPS|auto")
    deflicker: bool = option(False, "remove a lamp's flicker and its rolling bands")
    model: str | None = option(
        None, "the kind of noise, for lee, kuan and meer (default: additive)", word, choices=MODEL_NAMES
    )
    sigma: float | None = option(None, "the noise level, in the picture's own units (default: measure it)", number)
    window: int | tuple[int, int] | None = option(None, "odd size, or WxH, for lee, kuan and meer", window_size, "N")
    estimate_every: int = option(30, "frames between noise estimates", positive_integer, "N")
    threads: int | None = option(None, "worker threads (default: up to one a core)", positive_integer, "N")


@dataclass(frozen=True)
class CodecConfig:
    """The encoder's options."""

    codec: str | None = option(None, "h264, hevc, vp9, av1, ffv1... (default: by extension)", codec_name, "NAME")
    crf: float | None = option(None, "the encoder's quality; lower is better (default: near-transparent)", number, "N")
    pix_fmt: str | None = option(
        None, "such as yuv444p (default: the input's, but 4:2:0 in .mp4, .m4v and .webm)", word, "NAME"
    )


def add_encoder_options(add: Callable[..., object]) -> None:
    """Add the encoder's flags, with a parser's or a group's `add_argument`."""
    add_flags(add, CodecConfig)


def add_filter_options(parser: argparse.ArgumentParser, *, stills: bool = False) -> None:
    """Add the filter's flags. With `stills`, --method defaults to None, so that the input's kind can decide it."""
    add_flags(parser.add_argument_group("filter").add_argument, FilterConfig, method=None if stills else DEFAULT_METHOD)


def make_denoiser(config: FilterConfig | argparse.Namespace, **overrides: Any) -> Denoiser:
    """Build the Denoiser that the options describe; `overrides` are further Denoiser arguments."""
    try:
        keywords: dict[str, Any] = {"method": config.method} | denoiser_keywords(config) | overrides
        return Denoiser(**keywords)
    except ValueError as error:
        raise UsageError(str(error)) from error


def denoiser_keywords(config: FilterConfig | argparse.Namespace) -> dict[str, Any]:
    """Return the Denoiser's keywords for the filter's options, all but the method."""
    names = ("strength", "brighten", "deflicker", "window", "estimate_every", "threads")
    return {name: getattr(config, name) for name in names} | {"noise": _noise(config.model, config.sigma)}


def _noise(model: str | None, sigma: float | None) -> Any:
    """Return the Denoiser's `noise` argument: a model with the given sigma, or the name of a model to estimate."""
    if sigma is None:
        return model
    if model in ("poisson", "combined"):
        raise UsageError(f"one sigma does not describe {model} noise; leave out --sigma to have it measured")
    return MODEL_NAMES[model or "additive"](sigma)
