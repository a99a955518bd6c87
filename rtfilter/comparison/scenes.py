"""Draw the built-in clips, as RGB frames. They are small, so that FFmpeg's filters are tuned in seconds."""

from collections.abc import Callable

import numpy as np

from rtfilter.core.images import Image

SIZE = (320, 180)
DUSK = 0.5  # of the landscape's levels
# Each walker's height and the level of their head, in pixels; their speed in pixels a frame; and their contrast.
WALKERS = ((80, 85, 3.0, -25), (30, 60, -1.5, -10))
FIRST_STEP = 30  # the frame at which they enter


def balls(index: int) -> Image:
    """Return a frame of the demo's scene."""
    from rtfilter.live.sources.demo import draw_scene

    return draw_scene(index, *SIZE)[..., ::-1].copy()


def walkers(index: int) -> Image:
    """Return a frame of a fixed camera's view at dusk, which a near walker and a faint far one cross."""
    from rtfilter.live.sources.demo import landscape

    return with_walkers(landscape(*SIZE, 0)[..., ::-1] * np.float32(DUSK), index - FIRST_STEP)


def with_walkers(view: Image, index: int) -> Image:
    """Return a view of any size in bytes, with the two walkers as they are so many frames after they enter."""
    picture = view.astype(np.float32)
    rows, columns = np.ogrid[: len(view), : view.shape[1]]
    rows, columns = rows * (SIZE[1] / len(view)), columns * (SIZE[0] / view.shape[1])
    for height, top, speed, contrast in WALKERS:
        start = -height / 4 if speed > 0 else SIZE[0] + height / 4
        x, y = (columns - start - speed * index) / height, (rows - top) / height
        stride = 0.4 * np.sin((index + FIRST_STEP) / 2) * (y - 0.55)
        head, trunk = np.hypot(x, y - 0.08) < 0.08, (abs(x) < 0.11) & (abs(y - 0.37) < 0.2)
        legs = (abs(abs(x) - abs(stride)) < 0.05) & (abs(y - 0.78) < 0.22)
        picture[head | trunk | legs] = picture[(y[:, 0] >= 0) & (y[:, 0] < 1)].mean(axis=(0, 1)) + contrast
    return np.rint(picture).clip(0, 255).astype(np.uint8)


DEFAULT = "built-in"
BUILT_IN: dict[str, tuple[Callable[[int], Image], int]] = {DEFAULT: (balls, 20), "built-in:fixed": (walkers, 150)}
