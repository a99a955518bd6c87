"""Notice video whose two fields show different moments, though it is not flagged as interlaced."""

import numpy as np

from rtfilter.core.images import Image

STRIPS, STRIP_WIDTH = 40, 4  # Only so many narrow strips are looked at, each averaged across against the noise.
TEETH = 6  # rows in a run that must zigzag, which noise and real detail seldom do
LEAST_DEPTH = 0.06  # of each tooth, as a share of the picture's contrast
LEAST_SHARE = 0.002  # of all places are combed in a combed frame
FRESH_SHARE = 0.4  # of them did not zigzag at all in the frame before
COMBED_FRAMES = 3  # make the verdict
FIRST_FRAMES, LATER_EVERY = 30, 15  # all of the first are looked at, and then a pair in so many


class CombDetector:
    """Look at the frames of one video in order. Fine stripes zigzag too, but theirs stay from frame to frame."""

    def __init__(self) -> None:
        self._count = self._combed = 0
        self._last: Image | None = None  # how deeply the last frame zigzagged

    def is_combed(self, image: Image) -> bool:
        """Take in the next frame's luma or colour image, and return whether the video has proved to be combed."""
        self._count += 1
        is_due = self._count <= FIRST_FRAMES or self._count % LATER_EVERY < 2
        last, self._last = self._last, _zigzags(image) if is_due and self._combed < COMBED_FRAMES else None
        if last is not None and self._last is not None and last.shape == self._last.shape and last.size:
            deep = self._last > 1
            if np.count_nonzero(deep & (last <= 0)) > max(
                LEAST_SHARE * last.size, FRESH_SHARE * np.count_nonzero(deep)
            ):
                self._combed += 1
        return self._combed >= COMBED_FRAMES


def _zigzags(image: Image) -> Image:
    """Return, for each strip and row, how deeply TEETH rows from there on go up and down by turns.

    Over 1 is deep enough for combing, and at 0 or below they do not.
    """
    plane = image[..., image.shape[2] // 2] if image.ndim == 3 else image
    step = max(plane.shape[1] // STRIPS, STRIP_WIDTH)
    columns = plane[:, : plane.shape[1] // step * step]
    if len(plane) <= TEETH or not columns.size:
        return np.zeros((0, 0))
    with np.errstate(all="ignore"):
        strips = sum(columns[:, offset::step].astype(np.float32) for offset in range(STRIP_WIDTH))
        steps = np.diff(strips, axis=0)
        steps[::2] *= -1
        # Noise alone gives deep steps too, so they must also stand out from the usual one. With few photons, that is
        # none at all, and only their mean square tells.
        sizes = np.abs(steps[:, ::4])
        depth = max(LEAST_DEPTH * np.ptp(strips), 3 * np.percentile(sizes, 30), 2 * np.sqrt(np.square(sizes).mean()))
        runs = [steps[first : len(steps) - TEETH + 1 + first] for first in range(TEETH)]
        return np.maximum(np.minimum.reduce(runs), -np.maximum.reduce(runs)) / depth
