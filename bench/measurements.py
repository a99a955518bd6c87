"""Measure what filtering does to a scientist's measurements, on a still specimen under shot noise."""

import cv2
import numpy as np

import rtfilter

METHODS = ("temporal", "best")
PHOTONS, SIGMA = 100, 10  # in a pixel of the empty view
SIDE, FRAMES, EVENT = 256, 100, 70
Y, X = np.mgrid[:SIDE, :SIDE]
PITCH = 64
DISTANCE = np.hypot(Y % PITCH - 29.3, X % PITCH - 30.6)  # from the nearest of 16 places
TIMES = np.arange(FRAMES)[:, None, None]
CELL = DISTANCE < 5
CELL_SIGMA = SIGMA / np.sqrt(CELL.sum() / 16)  # of the mean over one cell


def measure(_, quick):
    """Return each measurement for each method."""
    runs = 1 if quick else 4
    by_method = {}
    for method in METHODS[:runs]:
        found = [dict(_measurements(method, seed)) for seed in range(runs)]
        by_method[method] = {name: float(np.mean([each[name] for each in found])) for name in found[0]}
    return by_method


def _measurements(method, seed):
    """Yield each measurement's name, and its value after filtering as a share of the truth."""
    random = np.random.default_rng(seed)

    def filtered(signal):
        counts = random.poisson(PHOTONS + np.broadcast_to(signal, (FRAMES, SIDE, SIDE)))
        return rtfilter.denoise(counts.astype(np.uint16), method, time_axis=0, dtype="float32") - PHOTONS

    def share(frames, signal):
        return np.sum(frames * signal) / np.sum(np.broadcast_to(signal, frames.shape) ** 2)

    empty = filtered(0)[EVENT:]
    yield "The mean of a large area", 1 + empty.mean() / PHOTONS
    yield "The scatter between pixels", empty.std() / SIGMA
    yield "The scatter of a pixel through time", empty.std(axis=0).mean() / SIGMA
    for sigmas in (1, 5):
        spots = sigmas * SIGMA * np.exp(-(DISTANCE**2) / (2 * 1.5**2))
        last = filtered(spots)[-1]
        yield f"The flux of a still spot, {sigmas} sigma high", last[CELL].sum() / spots[CELL].sum()
        yield f"Its peak, at {sigmas} sigma", last[DISTANCE < 1].sum() / spots[DISTANCE < 1].sum()
    for sigmas in (4, 8, 12):
        flash = sigmas * CELL_SIGMA * CELL
        frames = filtered(flash * (TIMES == EVENT))
        yield f"A cell's flash of one frame, at {sigmas} sigmas of its mean", share(frames[EVENT], flash)
    yield "What shows of the last, a frame too early", share(frames[EVENT - 1], flash)
    for sigmas in (2, 8):
        wave = sigmas * CELL_SIGMA * CELL * np.sin(2 * np.pi * TIMES / 20)
        yield f"A cell's oscillation over 20 frames, at {sigmas} sigmas", share(filtered(wave)[40:], wave[40:])
    texture = cv2.GaussianBlur(random.normal(size=(SIDE, SIDE)), (0, 0), 2)
    texture *= 2 * SIGMA / texture.std()
    step = 0.2 * np.gradient(texture, axis=1) * (abs(X - SIDE / 2) < 32)
    frames = filtered(texture + step * (TIMES >= EVENT)) - texture
    for later in (0, 10):
        yield f"A shift by a fifth of a pixel, {later} frames later", share(frames[EVENT + later], step)
