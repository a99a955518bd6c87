"""The photographs that training and validation use, with the first digits of each file's SHA-256.

The wallpapers are from Debian's lomiri-wallpapers-16.04. They are CC BY 4.0, but for `seeding`, which is CC0. The other
files come with scikit-image, whose documentation credits each as CC0 or free of known restrictions. No test and no
benchmark uses any of them.
"""

import hashlib
from importlib import resources
from pathlib import Path

import cv2
import numpy as np

TRAINING_WALLPAPERS = {
    "aitzgorri_by_Aitzol_Berasategi.jpg": "66268e7b48f8854d",
    "life_by_Aitzol_Berasategi.jpg": "4c119350ead80201",
    "picosdeeuropa_by_Aitzol_Berasategi.jpg": "414d0072b2f6f2c5",
    "sunset_by_Aitzol_Berasategi.jpg": "474dab6a4b9f94dc",
    "Picture_0B_by_freespace.jpg": "c8c0ab18e48d9e04",
    "umang_by_Abhishek_Mudgal.jpg": "bfb425545e77e9f0",
    "Wine_by_Jakkub_Mede.jpg": "d2e96e6d4da40dd8",
    "seeding_by_Clements_Engelhardt.jpg": "a5634d1ab5e41a35",
}
VALIDATION_WALLPAPERS = {
    "friends_by_Aitzol_Berasategi.jpg": "cc40e313c74e421e",
    "Picture_1A_by_freespace.jpg": "89e86af38d04daae",
}
SAMPLES = {
    "coins.png": "f8d773fc9cfa6f4d",
    "hubble_deep_field.jpg": "3a19c5dd8a927a93",
    "ihc.png": "f8dd1aa387ddd1f4",
    "retina.jpg": "38a07f36f27f095e",
}
# The factors by which each is shrunk, since a photograph's own noise must go.
WALLPAPER_FACTORS, SAMPLE_FACTORS = (2.5, 3.5, 5, 7, 10), (1.6, 2.2)


def photographs(wallpapers, *, validation):
    """Return the BGR photographs of one set, each at several sizes. With no `wallpapers`, the samples serve."""
    groups = []
    if wallpapers:
        groups.append(
            (Path(wallpapers), VALIDATION_WALLPAPERS if validation else TRAINING_WALLPAPERS, WALLPAPER_FACTORS)
        )
    if not (wallpapers and validation):
        groups.append((resources.files("skimage.data"), SAMPLES, SAMPLE_FACTORS))
    pictures = []
    for folder, digests, factors in groups:
        for name, digest in digests.items():
            picture = cv2.imdecode(np.frombuffer(read_checked(folder / name, digest), np.uint8), cv2.IMREAD_COLOR)
            pictures += [shrunk(picture, factor) for factor in factors]
    return pictures


def read_checked(path, digest):
    """Return a file's bytes, or raise ValueError if it is missing or is not the pinned one."""
    if not path.is_file():
        raise ValueError(f"{path} is missing; the wallpapers are in Debian's lomiri-wallpapers-16.04")
    content = path.read_bytes()
    if not hashlib.sha256(content).hexdigest().startswith(digest):
        raise ValueError(f"{path} is not the picture that training is pinned to, whose SHA-256 starts with {digest}")
    return content


def shrunk(picture, factor):
    return cv2.resize(picture, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_AREA)
