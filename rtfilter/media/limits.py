"""The largest frame that is read."""

from rtfilter.errors import RtfilterError

# Fifteen 8K frames, or an A3 sheet scanned at 1600 dpi. A header that claims more is most likely damaged.
MAX_PIXELS = 500_000_000
MAX_SAMPLES = 4 * MAX_PIXELS


def check_frame_size(name: str, width: int, height: int, channels: int = 1) -> None:
    """Refuse an oversized frame. Call it with the header's figures, before any memory is taken."""
    if width * height > MAX_PIXELS or width * height * channels > MAX_SAMPLES:
        raise RtfilterError(
            f"{name} has frames of {width}x{height}, past the limit of {MAX_PIXELS // 10**6} megapixels "
            "of up to four channels; cut it into tiles"
        )
