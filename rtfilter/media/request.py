"""What a run of `denoise_file` is told, and what it reports to."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from rtfilter.denoiser import Denoiser
from rtfilter.errors import RtfilterError

Warn = Callable[[str], None]

# Fifteen 8K frames, or an A3 sheet scanned at 1600 dpi. A header that claims more is most likely damaged.
MAX_PIXELS = 500_000_000
MAX_SAMPLES = 4 * MAX_PIXELS


class Observer:
    """Hears of a job's progress, possibly from several threads. This one only takes notes."""

    def __init__(self) -> None:
        self.frames = 0
        self.sigma: float | None = None
        self.warnings: list[str] = []

    def expect(self, frames: int | None) -> None:
        """Told about how many frames will come, before the first."""

    def frame_done(self, sigma: float | None) -> None:
        self.frames += 1
        self.sigma = sigma

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


@dataclass(frozen=True)
class Request:
    make_denoiser: Callable[..., Denoiser]  # called with the keywords `bit_depth` and `channel_order`
    observer: Observer
    overwrite: bool = False
    codec: str | None = None
    crf: float | None = None
    dtype: str | None = None
    bayer: str | None = None
    nodata: float | None = None
    fps: Fraction | None = None


def check_frame_size(name: str, width: int, height: int, channels: int = 1) -> None:
    """Refuse an oversized frame. Call it with the header's figures, before any memory is taken."""
    if width * height > MAX_PIXELS or width * height * channels > MAX_SAMPLES:
        raise RtfilterError(
            f"{name} has frames of {width}x{height}, past the limit of {MAX_PIXELS // 10**6} megapixels "
            "of up to four channels; cut it into tiles"
        )
