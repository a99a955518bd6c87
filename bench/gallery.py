"""Redraw the pictures in docs/images from scikit-image's public-domain and CC0 photographs: python -m bench.gallery"""

import cv2
import numpy as np
from skimage import data

import rtfilter
from bench.markdown import DOCS
from bench.material import to_uint8
from rtfilter.media import srgb
from rtfilter.video.brightened import brightened

DIM_LAMP, PHOTONS_AT_WHITE = np.array([0.5, 1, 1.45]) / 8, 500  # blue, green and red


def labelled(picture, text):
    """Return the picture in a white frame, with `text` above it."""
    picture = picture if picture.ndim == 3 else cv2.cvtColor(picture, cv2.COLOR_GRAY2BGR)
    framed = cv2.copyMakeBorder(picture, 24, 2, 2, 2, cv2.BORDER_CONSTANT, value=(255, 255, 255))
    return cv2.putText(framed, text, (4, 17), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (0, 0, 0), 1, cv2.LINE_AA)


def before_and_after():
    """Return a frame of a simulated call, under a dim warm lamp and through a soft lens, beside its result."""
    random = np.random.default_rng(0)
    denoiser = rtfilter.Denoiser(brighten="auto", white_balance=True, sharpen=1)
    light = srgb.to_linear(cv2.GaussianBlur(data.astronaut()[:300, 20:440, ::-1] / 255, (0, 0), 0.7)) * DIM_LAMP
    for _ in range(30):
        sensed = random.poisson(light * PHOTONS_AT_WHITE) / PHOTONS_AT_WHITE
        noisy = to_uint8(255 * srgb.from_linear(sensed))
        clean = denoiser(noisy)
    pictures = noisy, brightened(noisy, denoiser.stops_added), clean
    return np.hstack(list(map(labelled, pictures, ("a dim call, simulated", "only brightened", "rtfilter"))))


def filters():
    """Return a grid that shows each single-image filter on a crop of one photograph."""
    random = np.random.default_rng(0)
    clean = data.camera()
    white = to_uint8(random.normal(clean, 15))
    speckled = to_uint8(clean * random.gamma(30, 1 / 30, clean.shape))
    smooth, sizes = rtfilter.meer(white, return_windows=True)
    rows = [
        {
            "additive, sigma 15": white,
            "lee": rtfilter.lee(white),
            "kuan, weighted": rtfilter.kuan(white, variance="weighted"),
            "zed": rtfilter.zed(white),
        },
        {
            "meer": smooth,
            "meer's windows (white: 7x7)": sizes * 36,
            "enhance, gain 2": rtfilter.enhance(clean, 2),
            "wallis": rtfilter.wallis(clean, 128, 40, window=31),
        },
        {"speckle, 30 looks": speckled}
        | {f.__name__: f(speckled, "multiplicative") for f in (rtfilter.lee, rtfilter.kuan, rtfilter.meer)},
    ]
    return np.vstack(
        [np.hstack([labelled(picture[70:270, 140:370], text) for text, picture in row.items()]) for row in rows]
    )


if __name__ == "__main__":
    for name, picture in (("before-after.jpg", before_and_after()), ("gallery.jpg", filters())):
        cv2.imwrite(str(DOCS / "images" / name), picture, [cv2.IMWRITE_JPEG_QUALITY, 95])
