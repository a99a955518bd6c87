"""Measure picture quality on a camera that stands still, with and without its stream's compression."""

import rtfilter

METHODS, PEERS = ("fast", "temporal", "motion", "best"), ("hqdn3d", "atadenoise")
NOISES = ("camera", "stream")


def measure(_, quick):
    """Return the rows of `rtfilter compare` on its fixed scene."""
    contenders = METHODS if quick else METHODS + PEERS
    return rtfilter.compare("built-in:fixed", contenders, noise=NOISES, yuv=True, frames=4 if quick else None)
