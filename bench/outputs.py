"""Record the output of every method on every kind of frame, or compare the present code's with such a record.

Record before a change that should move no result, and compare after it. Only the public API is used, so an older
checkout can be recorded by putting it first on PYTHONPATH. A record holds only on the machine that made it.
"""

import argparse
import sys
from pathlib import Path

import av
import cv2
import numpy as np
from skimage import data

import rtfilter

METHODS = ("fast", "temporal", "motion", "best", "lee", "kuan", "meer", "zed")
SIZES = {"small": (202, 150), "large": (866, 582)}  # on either side of 500,000 pixels
LARGEST_SAMPLE = 40_000  # values kept of each plane of a large frame


def clip(size):
    """Return noisy BGR frames in float32: a pan with hot pixels, a repeat, a still view, a cut and a rise in noise."""
    random = np.random.default_rng(0)
    first, second = (cv2.resize(each, size).astype(np.float32) for each in (data.astronaut(), data.coffee()))
    shifts = (np.float32([[1, 0, 1.7 * t], [0, 1, 0.6 * t]]) for t in (0, 1, 2, 3, 3, 3, 3, 3, 3, 3))
    scenes = [cv2.warpAffine(first, shift, size, borderMode=cv2.BORDER_REFLECT) for shift in shifts] + [second] * 4
    hot = 90 * (random.random((*size[::-1], 1)) < 2e-4)
    sigmas = [6] * 12 + [14] * 2
    frames = [scene + hot + random.normal(0, s, scene.shape) for scene, s in zip(scenes, sigmas, strict=True)]
    frames.insert(3, frames[2])
    return [frame.clip(0, 255).astype(np.float32) for frame in frames]


def as_bytes(frame):
    return np.rint(frame).astype(np.uint8)


def as_planes(frame):
    luma, *chroma = cv2.split(cv2.cvtColor(as_bytes(frame), cv2.COLOR_BGR2YCrCb))
    return luma, *(plane[::2, ::2] for plane in chroma)


def with_gaps(frame):
    return np.where(frame[..., 1] > 250, np.nan, frame[..., 1])


# Each kind of frame: how to make it from float BGR, and the Denoiser's options.
KINDS = {
    "grey": (lambda frame: as_bytes(frame[..., 1]), {}),
    "bgr": (as_bytes, {}),
    "rgba": (lambda frame: as_bytes(frame[..., [2, 1, 0, 0]] * [1, 1, 1, 0]), {"channel_order": "rgb"}),
    "planes": (as_planes, {}),
    "nv12": (lambda frame: cv2.cvtColor(as_bytes(frame), cv2.COLOR_BGR2YUV_I420), {"layout": "nv12"}),
    "video frame": (lambda frame: av.VideoFrame.from_ndarray(as_bytes(frame), "bgr24"), {}),
    "10-bit planes": (lambda frame: tuple(plane * np.uint16(4) for plane in as_planes(frame)), {"bit_depth": 10}),
    "16-bit colour": (lambda frame: (frame * 200).astype(np.uint16), {}),
    "float colour": (lambda frame: frame / 255, {}),
    "float with gaps": (lambda frame: with_gaps(frame).astype(float), {}),
    "five bands": (lambda frame: as_bytes(frame[..., [0, 1, 2, 0, 1]]), {}),
    "given noise": (as_bytes, {"noise": 6, "strength": 1.3}),
    "brightened bgr": (lambda frame: as_bytes(frame / 3), {"brighten": "auto"}),
    "brightened planes": (lambda frame: as_planes(frame / 3), {"brighten": 1.5}),
}


def samples_of(result):
    """Return a result's samples in one row, thinned out evenly if there are many."""
    planes = (
        result if isinstance(result, tuple) else [result if isinstance(result, np.ndarray) else result.to_ndarray()]
    )
    return np.concatenate([plane.ravel()[:: plane.size // LARGEST_SAMPLE | 1] for plane in planes])


def outputs(methods):
    """Yield the name and the results of each case, through `map` and, where that looks ahead, through plain calls."""
    for size, shape in SIZES.items():
        source = clip(shape)
        for kind, (convert, options) in KINDS.items():
            frames = [convert(frame) for frame in source]
            for method in methods:
                denoiser = rtfilter.Denoiser(method, estimate_every=4, **options)
                yield f"{method}, {size} {kind}", np.array([samples_of(each) for each in denoiser.map(frames)])
                if denoiser.delay:
                    yield f"{method} called, {size} {kind}", np.array([samples_of(denoiser(f)) for f in frames[:4]])


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.outputs", description=__doc__)
    parser.add_argument("action", choices=("record", "compare"))
    parser.add_argument("file", type=Path, help="the record, an .npz file")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    options = parser.parse_args()
    if options.action == "record":
        return np.savez(options.file, **dict(outputs(options.methods)))
    same = changed = 0
    with np.load(options.file) as recorded:
        for name, results in outputs(options.methods):
            if np.array_equal(results, before := recorded[name], equal_nan=True):
                same += 1
                continue
            changed += 1
            difference = np.nan_to_num(np.abs(results - before.astype(float)))
            print(f"{name}: {np.mean(difference > 0):.2%} of the samples differ, by up to {difference.max():.3g}")
    print(f"{same} cases are the same, and {changed} have changed")
    return bool(changed)


if __name__ == "__main__":
    sys.exit(main())
