"""Define the filter options that `demo`, `live` and `denoise` share, and build a Denoiser from them."""

import argparse
from collections.abc import Callable
from typing import Any

from rtfilter import Denoiser
from rtfilter.denoiser import DEFAULT_METHOD, METHODS, STILL_METHOD
from rtfilter.errors import UsageError
from rtfilter.noise.models import MODEL_NAMES
from rtfilter.options.values import codec_name, factor, number, positive_integer, stops, window_size, word


def add_encoder_options(add: Callable[..., object]) -> None:
    """Add --codec and --crf, with a parser's or a group's `add_argument`."""
    add(
        "--codec",
        type=codec_name,
        metavar="NAME",
        help="h264, hevc, vp9, av1, ffv1... (default: by extension)",
    )
    add("--crf", type=number, metavar="N", help="the encoder's quality; lower is better (default: near-transparent)")


def add_filter_options(parser: argparse.ArgumentParser, *, stills: bool = False) -> None:
    """Add the filter's flags. With `stills`, --method defaults to None, so that the input's kind can decide it."""
    group = parser.add_argument_group("filter")
    add = group.add_argument
    default_text = f"{DEFAULT_METHOD} for video, {STILL_METHOD} for images" if stills else DEFAULT_METHOD
    add(
        "--method",
        type=word,
        choices=METHODS,
        default=None if stills else DEFAULT_METHOD,
        help=f"the filter (default: {default_text})",
    )
    add("--strength", type=factor, default=1.0, help="scales the noise level; 0 changes nothing (default: 1)")
    add("--brighten", type=stops, default=0, metavar="STOPS|auto", help="lift a dark picture (default: 0)")
    add("--deflicker", action="store_true", help="remove a lamp's flicker and its rolling bands")
    add("--sigma", type=number, help="the noise level, in the picture's own units (default: measure it)")
    add("--model", type=word, choices=MODEL_NAMES, help="the kind of noise, for lee, kuan and meer (default: additive)")
    add("--window", type=window_size, metavar="N", help="odd size, or WxH, for lee, kuan and meer")
    add("--estimate-every", type=positive_integer, default=30, metavar="N", help="frames between noise estimates")
    add("--threads", type=positive_integer, metavar="N", help="worker threads (default: up to one a core)")


def make_denoiser(arguments: argparse.Namespace, **overrides: Any) -> Denoiser:
    """Build the Denoiser that the options describe; `overrides` are further Denoiser arguments."""
    try:
        return Denoiser(**({"method": arguments.method} | denoiser_keywords(arguments) | overrides))
    except ValueError as error:
        raise UsageError(str(error)) from error


def denoiser_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the Denoiser's keywords for the filter's flags, all but the method."""
    names = ("strength", "brighten", "deflicker", "window", "estimate_every", "threads")
    return {name: getattr(arguments, name) for name in names} | {"noise": _noise(arguments.model, arguments.sigma)}


def _noise(model: str | None, sigma: float | None) -> Any:
    """Return the Denoiser's `noise` argument: a model with the given sigma, or the name of a model to estimate."""
    if sigma is None:
        return model
    if model == "poisson":
        raise UsageError("Poisson noise has a rate, not a sigma; leave out --sigma to have it measured")
    return MODEL_NAMES[model or "additive"](sigma)
