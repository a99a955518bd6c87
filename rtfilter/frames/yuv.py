"""Y, U and V planes that know their range, their matrix and their curve."""

from typing import NamedTuple

import numpy as np

from rtfilter.core.images import Image


class Size(NamedTuple):
    """The width and height of an image, in pixels."""

    width: int
    height: int

    def __str__(self) -> str:
        return f"{self.width}x{self.height}"


class ColourTags(NamedTuple):
    """What 8-bit Y, U and V mean. The default is limited-range BT.601, which is assumed where nothing says."""

    full_range: bool = False
    matrix: str = "bt601"  # one of MATRICES
    curve: int = 2  # the numbers of ITU-T H.273, in which 2 means that none is stated
    primaries: int = 2

    def from_bgr(self) -> Image:
        """Return the 4x4 matrix that takes (B, G, R, 1) to (Y, U, V, 1)."""
        red, blue = MATRICES[self.matrix]
        luma = np.array([blue, 1 - red - blue, red])
        rows = np.array([luma, ([1, 0, 0] - luma) / (2 - 2 * blue), ([0, 0, 1] - luma) / (2 - 2 * red)])
        if not self.full_range:
            rows *= np.array([[219], [224], [224]]) / 255
        return np.vstack([np.column_stack([rows, self.black]), (0, 0, 0, 1)])

    @property
    def black(self) -> tuple[int, int, int]:
        return 0 if self.full_range else 16, 128, 128


# Red's and blue's share of luma.
MATRICES = {"bt601": (0.299, 0.114), "bt709": (0.2126, 0.0722), "bt2020": (0.2627, 0.0593)}
# Their numbers in a video's tags (ITU-T H.273). The first is the one to write, and 2 means that none is stated.
MATRIX_CODES = {"bt601": (5, 6, 2), "bt709": (1,), "bt2020": (9,)}


def matrix_with_code(code: int) -> str:
    """Return the name of the matrix with this number, or BT.601's for any other."""
    return next((name for name, codes in MATRIX_CODES.items() if code in codes), "bt601")


class Yuv(NamedTuple):
    """An 8-bit 4:2:0 picture. A Denoiser takes it as a frame, and gives its result the same tags."""

    planes: tuple[Image, ...]
    tags: ColourTags = ColourTags()
    is_interlaced: bool = False  # its fields are then filtered apart

    @property
    def size(self) -> Size:
        return Size(*self.planes[0].shape[::-1])
