"""Measure the noise of an image, a video, a pipe, a camera or a stream."""

import argparse
import dataclasses
import itertools
import json
import logging
import math
import os
import sys
import threading
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np

from rtfilter import Denoiser, estimate_noise
from rtfilter.cli.compiling import announce_compiling
from rtfilter.cli.denoise import add_sample_options
from rtfilter.core.images import Image, colour_planes
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.frames.flicker import FlickerMeter, flicker_notice
from rtfilter.frames.stripes import StripeMeter
from rtfilter.live.addresses import SCHEME, shown
from rtfilter.live.config import CameraConfig, SourceConfig
from rtfilter.live.frames import Frame
from rtfilter.live.sources.devices import Address, parse_address
from rtfilter.media import endpoints
from rtfilter.media.images.formats import FileSequence
from rtfilter.media.request import Observer
from rtfilter.media.safe_output import atomic_output, refuse_existing
from rtfilter.media.sampling import ChannelGroup, read_channel_groups
from rtfilter.noise.models import MODEL_NAMES, Model, sigma_at
from rtfilter.options import add_flags
from rtfilter.options.values import positive_integer, word

DEFAULT_FRAMES = 30  # About a second: enough for the profile to settle, and to outvote a black first frame.
CAMERA_DEVICES = ("/dev/video", "/dev/v4l/")  # other devices are read as pipes
COLUMN_WIDTH = 9  # characters

Report = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `rtfilter estimate` to its parser."""
    add = parser.add_argument
    add("input", metavar="INPUT", help="an image, a video, - for a pipe, a URL, or a camera's index or name")
    add("--model", type=word, choices=MODEL_NAMES, default="additive", help="the kind of noise (default: %(default)s)")
    add("--frames", type=positive_integer, default=DEFAULT_FRAMES, metavar="N", help="read this many (default: 30)")
    add("--map", type=Path, metavar="FILE.png", help="also draw where the noise is")
    add("--overwrite", action="store_true", help="replace that picture if it exists")
    add("--json", action="store_true", help="print JSON instead of text")
    add_sample_options(parser)
    add_flags(add, SourceConfig, "verify-tls")


def run(arguments: argparse.Namespace) -> None:
    """Measure the first frames of the input, print the report, and draw the noise map if asked."""
    observer = Observer()
    if arguments.map:
        if arguments.map.suffix.lower() != ".png":
            raise UsageError(f"--map writes a PNG picture, so its name must end in .png, unlike {arguments.map}")
        refuse_existing(arguments.map, arguments.overwrite)
    address = _live_address(arguments.input)
    try:
        with announce_compiling():
            if address:
                groups = _groups_of_live_source(arguments)
            else:
                source = endpoints.parse_endpoint(arguments.input)
                groups = read_channel_groups(
                    source,
                    arguments.frames,
                    observer.warn,
                    arguments.bayer,
                    arguments.nodata,
                    arguments.channels,
                    observer.note,
                )
            meters = _measure(groups, arguments.model)
    except (OSError, ValueError, MemoryError) as error:
        raise RtfilterError(
            f"cannot measure {address.name if address else arguments.input}: {error or 'out of memory'}"
        ) from error
    for kind, messages in (("warning", observer.warnings), ("note", observer.notes)):
        for message in messages:
            print(f"rtfilter: {kind}: {message}", file=sys.stderr)
    if arguments.map:
        _save_chart(meters, arguments.map, arguments.overwrite)
    report = _build_report(meters, arguments.model)
    print(json.dumps(report, indent=2, allow_nan=False) if arguments.json else _format_report(report))


def _live_address(text: str) -> Address | None:
    """Return the camera or the stream that INPUT names, or None for a file, numbered files or a pipe."""
    path = Path(text)
    is_camera_device = text.startswith(CAMERA_DEVICES)
    if (
        text == "-"
        or (os.path.lexists(path) and not is_camera_device)
        or (FileSequence.parse(path) and not SCHEME.match(text))
    ):
        return None
    with suppress(RtfilterError):  # that there is no such file is the better message
        return parse_address(text)
    if shown(text) != text:
        raise RtfilterError(f"there is no file {shown(text)}, and an address starts like rtsp://")
    return None


def _groups_of_live_source(arguments: argparse.Namespace) -> Iterable[ChannelGroup]:
    """Return the first pictures of a camera or a stream. They are all read first, so that none is dropped."""
    if arguments.bayer or arguments.nodata is not None:
        raise UsageError("--bayer and --nodata are for files")
    from rtfilter.live.sources.named import NamedSource

    config = CameraConfig(arguments.input, audio=False, verify_tls=arguments.verify_tls)
    with closing(NamedSource(config, logging.getLogger(__name__), paced=False).play(threading.Event())) as items:
        frames = itertools.islice((each for each in items if isinstance(each, Frame)), arguments.frames)
        return [ChannelGroup(("Y", "U", "V"), each.original.planes) for each in frames]


class _NoiseMeter:
    """Measures one group of channels over several frames: a noise model for each, and a Denoiser's profile and map."""

    def __init__(self, model: str, bit_depth: int | None) -> None:
        self._model = model
        self._denoiser = Denoiser(bit_depth=bit_depth, channel_order="rgb", estimate_every=1)
        self._bit_depth = bit_depth
        self._flicker_meter: FlickerMeter | None = None
        self.flicker = 0.0  # the greatest depth so far
        self._stripe_meters: dict[str, StripeMeter] = {}
        self.stripes = {"columns": 0.0, "rows": 0.0}  # the sigma of the offsets
        self.frame: Any = None
        self.estimates: list[tuple[Model, ...]] = []

    def add(self, picture: Any) -> None:
        """Measure one more picture."""
        self._denoiser(picture)
        images = _as_tuple(picture)
        if self.frame is None or np.ptp(images[0]):  # The noise map skips blank frames, so the chart does too.
            self.frame = images[0].copy()
        if self._flicker_meter is None or self._flicker_meter.shape != images[0].shape:
            self._flicker_meter = FlickerMeter(images, self._bit_depth)
            self._stripe_meters = {name: StripeMeter() for name in self.stripes}
        planes = colour_planes(images[0])
        plane = planes[len(planes) // 2]  # green, or the only one
        for (name, meter), lines in zip(self._stripe_meters.items(), (plane, plane.T), strict=True):
            self.stripes[name] = meter(lines).sigma
        self._flicker_meter.add(images[0])
        self.flicker = max(self.flicker, self._flicker_meter.lasting_depth)
        found = [_as_tuple(estimate_noise(image, self._model)) for image in images]
        self.estimates.append(tuple(model for models in found for model in models))

    def models(self) -> list[Model]:
        """Return each channel's median noise model, over the frames that show any noise."""
        medians = []
        for estimates in zip(*self.estimates, strict=True):
            ranked = sorted([each for each in estimates if _sigma_of(each)] or estimates, key=_sigma_of)
            medians.append(ranked[len(ranked) // 2])
        return medians

    def profiles(self) -> tuple[Any, ...]:
        return _as_tuple(self._denoiser.noise)

    def maps(self) -> tuple[Image, ...]:
        return self._denoiser.sigma_maps


Meters = dict[tuple[str, ...], _NoiseMeter]  # keyed by the names of their channels


def _measure(groups: Iterable[ChannelGroup], model: str) -> Meters:
    """Pass each group of channels to its own meter, and return the meters."""
    meters: Meters = {}
    for channels, picture, bit_depth, _ in groups:
        if channels not in meters:
            meters[channels] = _NoiseMeter(model, bit_depth)
        meters[channels].add(picture)
    return meters


def _save_chart(meters: Meters, path: Path, overwrite: bool) -> None:
    """Write a PNG that shows the picture and the noise map of each plane."""
    from rtfilter.cli.noise_chart import draw_chart

    maps = [pair for names, meter in meters.items() for pair in zip(_plane_names(names), meter.maps(), strict=False)]
    try:
        with atomic_output(path, overwrite) as temporary:
            draw_chart(next(iter(meters.values())).frame, maps).save(temporary, "PNG")
    except OSError as error:
        raise RtfilterError(f"cannot write {path}: {error.strerror}") from error


def _plane_names(channels: tuple[str, ...]) -> Iterable[str]:
    """Return the names of the planes in which a Denoiser filters these channels: three become Y, U and V."""
    return "YUV" if len(channels) == 3 else channels


def _build_report(meters: Meters, model: str) -> Report:
    """Return the measurements in the structure that --json prints."""
    channels = []
    profile = []
    for names, meter in meters.items():
        for name, found in zip(names, meter.models(), strict=True):
            channels.append({"channel": name, **_parameters(found)})
        for name, found in zip(_plane_names(names), meter.profiles(), strict=False):
            profile.append({"plane": name, **dataclasses.asdict(found)})
    frames = max(len(meter.estimates) for meter in meters.values())
    flicker = max(meter.flicker for meter in meters.values())
    stripes = {name: max(meter.stripes[name] for meter in meters.values()) for name in ("columns", "rows")}
    return {
        "frames": frames,
        "model": model,
        "channels": channels,
        "profile": profile,
        "flicker": flicker,
        "stripes": stripes,
    }


def _format_report(report: Report) -> str:
    """Return the report as text, with a table for each plane's noise profile."""
    frames = "1 frame" if report["frames"] == 1 else f"{report['frames']} frames"
    lines = [f"{report['model'].capitalize()} noise, from {frames}:"]
    for channel in report["channels"]:
        values = ", ".join(f"{key} {_format_number(value)}" for key, value in channel.items() if key != "channel")
        lines.append(f"  {channel['channel']}: {values}")
    lines += ["", "Noise profile: sigma by scale, finest first, and by brightness"]
    for plane in report["profile"]:
        lines.append(f"  {plane['plane']}: sigma {_format_number(plane['sigma'])}")
        lines.append(_format_row("brightness", plane["brightness"]))
        lines += [_format_row(f"scale {scale}", band) for scale, band in enumerate(plane["bands"], 1)]
    if report["flicker"]:
        lines += ["", flicker_notice(report["flicker"]) + "."]
    if seen := [f"the {name} (sigma {_format_number(sigma)})" for name, sigma in report["stripes"].items() if sigma]:
        lines += ["", f"There are stripes in {' and '.join(seen)}; --destripe removes them."]
    return "\n".join(lines)


def _parameters(model: Model) -> dict[str, float | None]:
    """Return a model's measured parameters as a flat dict. An infinite Poisson rate becomes None, for JSON."""
    fields = dataclasses.asdict(model)
    fields.pop("mean", None)
    flat = {key: value["sigma"] if isinstance(value, dict) else value for key, value in fields.items()}
    return {key: float(value) if math.isfinite(value) else None for key, value in flat.items()}


def _sigma_of(model: Model) -> float:
    return sigma_at(model, 1)


def _as_tuple(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def _format_number(value: float | None) -> str:
    return "infinite" if value is None else f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def _format_row(label: str, values: Iterable[float]) -> str:
    return f"    {label:<10}" + "".join(f" {_format_number(value):>{COLUMN_WIDTH - 1}}" for value in values)
