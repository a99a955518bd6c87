"""Where live frames come from: cameras, streams, files and the demo's scene.

To add a kind of source, subclass `pipeline.Source`, give it a `Kind` in `address`, and open it in `open_source`.
"""

import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from rtfilter.errors import RtfilterError
from rtfilter.live.pipeline import Source, SourceRefusedError
from rtfilter.live.retries import retry_delays
from rtfilter.live.sources.address import Address, Kind, parse_address
from rtfilter.live.sources.controls import NO_CONTROLS, Controls
from rtfilter.live.tls import OnBadCertificate

if TYPE_CHECKING:
    from rtfilter.live.geometry import Transform


def open_source(
    address: Address,
    transform: "Transform",
    *,
    fps: float | None,
    paced: bool,
    sound: bool,
    controls: Controls = NO_CONTROLS,
    on_bad_certificate: OnBadCertificate = OnBadCertificate.REFUSE,
) -> Source:
    """Open the source at `address` and read its first picture, or raise RtfilterError.

    Call this on the main thread: only there can macOS ask for permission to use a camera.
    """
    # These load OpenCV, which the demo and the decoder's process do without.
    from rtfilter.live.sources.camera import CameraSource
    from rtfilter.live.sources.decoded import DecodedSource

    if address.kind is Kind.CAMERA:
        return CameraSource(address, transform, fps, controls)
    return DecodedSource(address, transform, fps, paced=paced, sound=sound, on_bad_certificate=on_bad_certificate)


def wait_for_source(text: str | None, open_address: Callable[[Address], Source]) -> Source:
    """Return the source that a SOURCE argument names, trying until it is there, unless waiting cannot help."""
    delays, has_told = retry_delays(), False
    while True:
        address = None
        try:
            return open_address(address := parse_address(text))
        except RtfilterError as error:
            if isinstance(error, SourceRefusedError) or (address and address.kind is Kind.FILE):
                raise
            if not has_told:
                has_told = True
                print(f"rtfilter: {error}.\nWaiting for it; Ctrl-C gives up.", file=sys.stderr)
        time.sleep(next(delays))
