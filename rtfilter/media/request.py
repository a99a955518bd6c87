"""Define what all readers and writers share: a job's options, its observer, and the limit on frame size."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

from rtfilter.errors import RtfilterError

if TYPE_CHECKING:  # readers and writers must not load Numba
    from rtfilter.denoiser import Denoiser

Warn = Callable[[str], None]

# Fifteen 8K frames, or an A3 sheet scanned at 1600 dpi. A header that claims more is most likely damaged.
MAX_PIXELS = 500_000_000
MAX_SAMPLES = 4 * MAX_PIXELS
ENDLESS = Fraction(10**12)  # seconds, which outlast any video
MIN_FPS, MAX_FPS = 0.001, 1000  # Matroska counts time in milliseconds.


class Observer:
    """Receives the progress, the warnings and the notes of `denoise_file`, possibly from several threads.

    A warning tells of a loss or of damage, and a note of a choice that was made unasked. This class records them, in
    `frames`, `sigma`, `warnings` and `notes`. Subclass it to show them.
    """

    def __init__(self) -> None:
        self.frames = 0
        self.sigma: float | None = None
        self.warnings: list[str] = []
        self.notes: list[str] = []

    def expect(self, frames: int | None) -> None:
        """Receive an estimate of the number of frames, or None if it is unknown, before the first is done."""

    def frame_progress(self, share: float) -> None:
        """Receive the share of the next frame that is done. Only a single picture takes long enough to report it."""

    def frame_done(self, sigma: float | None) -> None:
        """Count a denoised frame, and record the noise level that was measured in it."""
        self.frames += 1
        self.sigma = sigma

    def warn(self, message: str) -> None:
        """Record a warning, unless the same one has been recorded already."""
        if message not in self.warnings:
            self.warnings.append(message)

    def note(self, message: str) -> None:
        """Record a note and log it, unless the same one has been recorded already."""
        if message not in self.notes:
            self.notes.append(message)
            logging.getLogger("rtfilter").info("%s", message)


class Cut(NamedTuple):
    """The part of a video that is wanted, in seconds from its first frame."""

    start: Fraction
    duration: Fraction = ENDLESS


@dataclass(frozen=True)
class Request:
    """The options of one job, as given to `denoise_file` and checked by it."""

    make_denoiser: Callable[..., "Denoiser"]  # called with the keywords `bit_depth` and `channel_order`
    observer: Observer
    overwrite: bool = False
    codec: str | None = None
    crf: float | None = None
    dtype: str | None = None
    bayer: str | None = None
    nodata: float | None = None
    fps: Fraction | None = None
    interlacing: str | None = None  # as in Y4M, if the user has declared it
    pipe_format: str | None = None  # of the output; by default, that of a pipe that is the input
    pix_fmt: str | None = None
    channels: int | None = None  # between which a stack's pages take turns, if the user has declared it
    transfer: str | None = None  # the curve of integer samples that come from linear light, or become it
    codec_options: Mapping[str, str] = field(default_factory=dict)
    cut: Cut | None = None
    side_by_side: bool = False
    skip_existing: bool = False

    @property
    def has_encoder_options(self) -> bool:
        return bool(self.codec or self.pix_fmt or self.codec_options) or self.crf is not None

    @property
    def as_mosaic(self) -> bool:
        """Whether the user has named a mosaic's order."""
        return self.bayer not in (None, "none")


def check_frame_size(name: str, width: int, height: int, channels: int = 1) -> None:
    """Raise RtfilterError if a frame is too large. Call it with the header's figures, before allocating memory."""
    if width * height > MAX_PIXELS or width * height * channels > MAX_SAMPLES:
        raise RtfilterError(
            f"{name} has frames of {width}x{height}, past the limit of {MAX_PIXELS // 10**6} megapixels "
            "of up to four channels; cut it into tiles"
        )
