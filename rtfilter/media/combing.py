"""Notice video whose two fields show different moments, though it is not flagged as interlaced."""

from collections import deque

import numpy as np

from rtfilter.core.images import Image

STRIPS, STRIP_WIDTH = 40, 4  # Only so many narrow strips are looked at, each averaged across against the noise.
TEETH = 6  # rows in a run that must zigzag, which noise and real detail seldom do
LEAST_DEPTH = 0.06  # of each tooth, as a share of the picture's contrast
LEAST_SHARE = 0.002  # of all places are combed in a combed frame
FRESH_SHARE = 0.4  # of them did not zigzag at all in the frame before
# What moves has a leading and a trailing edge, whose teeth point opposite ways. Those of stripes all point one way.
PAIRED_SHARE = 0.1  # of them have a counterpart in their row
COMBED_FRAMES, WITHIN = 3, 12  # So many combed frames among so many that are looked at make the verdict.
FIRST_FRAMES, LATER_EVERY = 30, 15  # All of the first are looked at, then a pair in so many, and all after a find.


class CombDetector:
    """Look at the frames of one video in order. Fine stripes zigzag too, but theirs stay from frame to frame."""

    def __init__(self) -> None:
        self._count = 0
        self._finds: deque[bool] = deque(maxlen=WITHIN)
        self._last: Image | None = None  # how deeply the last frame zigzagged

    @property
    def is_alert(self) -> bool:
        """Whether every frame is looked at, as a verdict may be near."""
        return self._count <= FIRST_FRAMES or any(self._finds)

    def is_combed(self, image: Image) -> bool:
        """Take in the next frame's luma or colour image, and return whether the video has proved to be combed."""
        self._count += 1
        is_due = self.is_alert or self._count % LATER_EVERY < 2
        last, self._last = self._last, _zigzags(image) if is_due else None
        if last is not None and self._last is not None and last.shape == self._last.shape and last.size:
            self._finds.append(_has_new_teeth(last, self._last))
        return sum(self._finds) >= COMBED_FRAMES


def _has_new_teeth(before: Image, after: Image) -> bool:
    """Return whether a frame zigzags as only motion between its fields makes it, given the zigzags of two frames."""
    deep = np.abs(after) > 1
    fresh = np.count_nonzero(deep & (before == 0))
    paired = 2 * np.minimum(np.sum(after > 1, axis=1), np.sum(after < -1, axis=1)).sum()
    return bool(fresh > max(LEAST_SHARE * after.size, FRESH_SHARE * deep.sum()) and paired > PAIRED_SHARE * deep.sum())


def _zigzags(image: Image) -> Image:
    """Return, for each strip and row, how deeply TEETH rows from there on go up and down by turns.

    The sign tells which field is the brighter. Beyond 1 is deep enough for combing, and at 0 they do not.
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
        return (np.minimum.reduce(runs).clip(min=0) + np.maximum.reduce(runs).clip(max=0)) / (depth or 1)
