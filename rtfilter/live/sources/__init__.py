"""Where live frames come from: cameras, streams, files and the demo's scene.

To add a kind of source, subclass `pipeline.Source`, give it a `Kind` in `address`, and open it in `open_source`.
"""

from typing import TYPE_CHECKING

from rtfilter.live.pipeline import Source
from rtfilter.live.sources.address import Address, Kind

if TYPE_CHECKING:
    from rtfilter.live.geometry import Transform


def open_source(address: Address, transform: "Transform", *, fps: float | None, paced: bool, sound: bool) -> Source:
    """Open the source at `address` and read its first picture, or raise RtfilterError.

    Call this on the main thread: only there can macOS ask for permission to use a camera.
    """
    # These load OpenCV, which the demo and the decoder's process do without.
    from rtfilter.live.sources.camera import CameraSource
    from rtfilter.live.sources.decoded import DecodedSource

    if address.kind is Kind.CAMERA:
        return CameraSource(address, transform, fps)
    return DecodedSource(address, transform, fps, paced=paced, sound=sound)
