"""Measure picture quality on a camera that stands still, with and without its stream's compression."""

import rtfilter
from rtfilter.comparison.contenders import VIDEO_METHODS

PEERS = ("hqdn3d", "atadenoise")
NOISES = ("camera", "stream")


def measure(_, quick):
    """Return the rows of `rtfilter compare` on its fixed scene."""
    contenders = VIDEO_METHODS if quick else VIDEO_METHODS + PEERS
    return rtfilter.compare("built-in:fixed", contenders, noise=NOISES, yuv=True, frames=4 if quick else None)
