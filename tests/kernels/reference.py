"""The look's kernels, in plain NumPy."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def lifted(signal, lift):
    """Apply a curve that was made for floats."""
    low = np.clip(signal, lift.black, lift.knee)
    toe = np.maximum(lift.toe_end - low, 0) * lift.toe_steepness
    shoulder = np.maximum(lift.white - signal, 0) * lift.shoulder_steepness
    line = lift.offset + lift.slope * (low - lift.black) - lift.toe_weight * toe**3
    rolled = lift.white - lift.straight_weight * shoulder - lift.curved_weight * shoulder**8
    is_inside = (lift.black < signal) & (signal < lift.white)
    return np.where(is_inside, np.where(signal > lift.knee, rolled, line), signal)


def fitted(plane, shape):
    rows, columns = ((2 * np.arange(n) + 1) * size // (2 * n) for n, size in zip(shape, plane.shape, strict=True))
    plane = plane[rows].astype(float)
    return (plane[:, ::2] + plane[:, 1::2]) / 2 if plane.shape[1] == 2 * shape[1] else plane[:, columns]


def finish_chroma(planes, shape, colours, lifts):
    """Return the tint, U and V."""
    luma, u, v = (fitted(plane, shape) for plane in planes)
    red, blue = luma + colours.red_scale * (v - colours.neutral), luma + colours.blue_scale * (u - colours.neutral)
    shares = np.array([colours.red_share, 1 - colours.red_share - colours.blue_share, colours.blue_share])
    green = (luma - shares[0] * red - shares[2] * blue) / shares[1]
    red, green, blue = map(lifted, (red, green, blue), lifts)
    new = shares[0] * red + shares[1] * green + shares[2] * blue
    u, v = (blue - new) / colours.blue_scale, (red - new) / colours.red_scale
    return new - lifted(luma, lifts[3]), u + colours.neutral, v + colours.neutral


def finish_plane(result, frame, texture, noise_range, lift, tint, most_detail):
    result = result.astype(float)
    around = sliding_window_view(np.pad(result, 1, "reflect"), (3, 3))
    lowest, highest = around.min(axis=(2, 3)), around.max(axis=(2, 3))
    most, detail = np.maximum(highest - lowest - noise_range, 0), result - around.mean(axis=(2, 3))
    added = np.clip(texture.sharpen * detail.clip(-most_detail, most_detail), -most, most)
    textured = np.clip(result + added, lowest, highest) + texture.grain * (frame - result)
    return lifted(textured, lift) + fitted(tint, result.shape)
