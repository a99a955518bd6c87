"""A ceiling on the noise that holds while the picture moves.

Texture that fills the frame and pans looks like noise in one frame and in its change alike. But a shift leaves the
magnitudes of a Fourier transform as they were, and fresh noise does not.
"""

import functools
from typing import NamedTuple

import numpy as np

from rtfilter.core.images import Image
from rtfilter.video.temporal.plane import unit_gain

PATCH = 96  # samples each way: large against a frame's motion, small enough to be quick
MIN_PATCH = 32
PLACES = ((0.2, 0.25), (0.5, 0.75), (0.8, 0.4))  # as shares of the room down and across
PATCH_BANDS = 3  # coarser ones have too few frequencies in a patch
# Magnitudes of noise alone differ by 2 - pi / 2 of its variance, and those with a strong signal by all of it.
NOISE_ALONE = 2 - np.pi / 2
VOUCHING_SHARE = 0.7
SLACK = 1.5  # added to the ceiling, as a multiple of it, for a patch that is all noise and so contradicts nothing
RENEWED_SHARES = (0.15, 0.35)  # of a patch's energy; a brisk pan leaks about the first


@functools.cache
def _layout(size: int) -> tuple[Image, Image]:
    """A window of unit energy, and the weight of each frequency in each band's mean."""
    taper = np.hanning(size + 2)[1:-1]
    window = np.outer(taper, taper) / (taper @ taper)
    frequency = np.maximum(np.abs(np.fft.fftfreq(size))[:, None], np.fft.rfftfreq(size))
    members = np.array([(frequency * 2**band > 0.2) & (frequency * 2**band <= 0.5) for band in range(PATCH_BANDS)])
    return window.astype(np.float32), (members / members.sum(axis=(1, 2), keepdims=True)).astype(np.float32)


def magnitudes(plane: Image) -> Image | None:
    """Of a few patches, in the pyramid's unit; None if the plane is too small for them."""
    size = min(PATCH, *plane.shape)
    if size < MIN_PATCH:
        return None
    corners = (np.multiply(PLACES, np.subtract(plane.shape, size))).astype(int)
    patches = np.array([plane[y : y + size, x : x + size] for y, x in corners], np.float32)
    patches -= patches.mean(axis=(1, 2), keepdims=True)
    return np.abs(np.fft.rfft2(patches * _layout(size)[0])) * unit_gain(plane)


class Patches(NamedTuple):
    """For each patch and band, as variances of equally strong white noise."""

    energy: Image
    noise: Image  # the part of the energy that is new

    def renewal(self) -> float:
        """From 0 to 1: how sure it is that some patch holds fresh noise, and not only a picture that moved."""
        return float(np.interp((self.noise[:, 1] / (self.energy[:, 1] + 1e-30)).max(), RENEWED_SHARES, (0, 1)))

    def limit(self, levels: Image, modes: Image, flat: float) -> Image:
        """Lower the log variances of the bands whose `modes` the patches contradict; coarser bands follow.

        A patch has a say only if it holds about as much energy as the mode, since it may just lie where noise is low.
        """
        vouching = self.energy > VOUCHING_SHARE * np.exp(modes[:PATCH_BANDS])
        slack = 1 + SLACK * self.noise / (self.energy + 1e-30)
        ceilings = np.where(vouching.any(axis=0), (slack * self.noise * vouching).max(axis=0), np.inf)
        ceilings = np.log(np.maximum(ceilings, flat))
        ceilings = np.append(ceilings, [ceilings[-1]] * (len(levels) - PATCH_BANDS))
        # What was added to a mode for uneven noise goes too, as the ceiling falls below the mode.
        boost = np.maximum(levels - modes, 0) * np.exp(np.minimum(ceilings - modes, 0))
        return np.minimum(levels, ceilings + boost)


def compare(before: Image, now: Image) -> Patches:
    energy, change = np.einsum("kpij,bij->kpb", np.square([now, now - before]), _layout(now.shape[1])[1])
    noise_share = np.minimum(change / (NOISE_ALONE * energy + 1e-30), 1)
    return Patches(energy, change * (1 + noise_share * (1 / NOISE_ALONE - 1)))
