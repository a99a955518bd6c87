"""From an address to a source that has proved that it delivers."""

from rtfilter.live.frames import Source
from rtfilter.live.geometry import Shaping
from rtfilter.live.sources.address import Address, Kind
from rtfilter.live.sources.camera import Camera
from rtfilter.live.sources.decoded import Decoded


def open_source(address: Address, shaping: Shaping, *, fps: float | None, paced: bool, sound: bool) -> Source:
    """Call on the main thread: only there can macOS ask for permission."""
    if address.kind is Kind.CAMERA:
        return Camera(address, shaping, fps)
    return Decoded(address, shaping, fps, paced=paced, sound=sound)
