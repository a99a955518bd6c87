"""Define the options that `demo`, `live` and `denoise` share, and build a Denoiser from them."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from rtfilter.denoiser import DEFAULT_METHOD, METHODS, STILL_METHOD, Denoiser
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.frames.adjustments import Adjustments, Brighten
from rtfilter.noise.models import MODEL_NAMES
from rtfilter.options import add_flags, option, options_of
from rtfilter.options.values import codec_name, codec_option, factor, number, positive_integer, stops, window_size, word

ADJUSTABLE = (*Adjustments._fields, "dark")  # the options that a running Denoiser can take


@dataclass(frozen=True)
class FilterConfig:
    """The filter's options. Each depends only on those before it."""

    method: str = option(
        DEFAULT_METHOD, f"the filter (default: {DEFAULT_METHOD}; {STILL_METHOD} for images)", word, choices=METHODS
    )
    strength: float = option(1.0, "scales the noise level; 0 changes nothing (default: 1)", factor)
    chroma_strength: float | None = option(None, "the same for the colour (default: as --strength)", factor, "STRENGTH")
    grain: float = option(0.0, "leave this share of the luma's noise in, up to 1 (default: 0)", factor, "SHARE")
    sharpen: float = option(0.0, "add contrast to fine detail, up to 4 (default: 0)", factor, "AMOUNT")
    brighten: Brighten = option(0, "lift a dark picture (default: 0)", stops, "STOPS|auto")
    white_balance: bool = option(False, "take out a lamp's colour cast")
    destripe: bool = option(False, "remove the stripes of a sensor's columns and rows")
    dark: str | None = option(
        None, "remove the pattern in this picture or clip, taken with the lens covered", metavar="FILE"
    )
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
    codec_option: tuple[tuple[str, str], ...] = option(
        (), "one of the encoder's own, such as profile=dnxhr_hq; may be repeated", codec_option, "KEY=VALUE"
    )


def add_encoder_options(add: Callable[..., object]) -> None:
    """Add the encoder's flags, with a parser's or a group's `add_argument`."""
    add_flags(add, CodecConfig)


def add_filter_options(parser: argparse.ArgumentParser, *, stills: bool = False, but: str | None = None) -> None:
    """Add the filter's flags, `but` for one. With `stills`, --method is None by default, for the input to decide."""
    keys = (key for key in options_of(FilterConfig) if key != but)
    add_flags(
        parser.add_argument_group("filter").add_argument, FilterConfig, *keys, method=None if stills else DEFAULT_METHOD
    )


def make_denoiser(config: FilterConfig | argparse.Namespace, **overrides: Any) -> Denoiser:
    """Build the Denoiser that the options describe; `overrides` are further Denoiser arguments."""
    try:
        keywords: dict[str, Any] = {"method": config.method} | denoiser_keywords(config) | overrides
        return Denoiser(**keywords)
    except ValueError as error:
        raise UsageError(str(error)) from error


def denoiser_keywords(config: FilterConfig | argparse.Namespace) -> dict[str, Any]:
    """Return the Denoiser's keywords for the filter's options, all but the method."""
    keywords = {
        name: getattr(config, name) for name in (*ADJUSTABLE, "deflicker", "window", "estimate_every", "threads")
    }
    return keywords | {"noise": _noise(config.model, config.sigma), "dark": _dark(config.dark)}


def adjust(denoiser: Denoiser, config: FilterConfig, before: FilterConfig) -> None:
    """Give a running Denoiser those of the ADJUSTABLE options that have changed."""
    for name in ADJUSTABLE:
        if (value := getattr(config, name)) != getattr(before, name):
            setattr(denoiser, name, _dark(value) if name == "dark" else value)


def needs_new_denoiser(config: FilterConfig, before: FilterConfig) -> bool:
    """Return whether any other option has changed."""
    return replace(before, **{name: getattr(config, name) for name in ADJUSTABLE}) != config


def _dark(name: str | None) -> Any:
    if name is None:
        return None
    from rtfilter.media.dark import read_dark  # It loads the readers of files, which a host such as GStreamer may lack.

    try:
        return read_dark(name)
    except RtfilterError as error:
        raise UsageError(str(error)) from error


def _noise(model: str | None, sigma: float | None) -> Any:
    """Return the Denoiser's `noise` argument: a model with the given sigma, or the name of a model to estimate."""
    if sigma is None:
        return model
    if model in ("poisson", "combined"):
        raise UsageError(f"one sigma does not describe {model} noise; leave out --sigma to have it measured")
    return MODEL_NAMES[model or "additive"](sigma)
