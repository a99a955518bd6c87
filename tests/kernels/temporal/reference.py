"""The kernels behind `temporal` and `motion`, in plain NumPy."""

import numpy as np
import scipy.fft
import scipy.ndimage

from rtfilter_kernels.temporal import hot_pixels, kalman, subsampling, warping
from rtfilter_kernels.temporal.kalman import MAP_READS, UNIT_VARIANCE
from rtfilter_kernels.temporal.noise_map import PROCESS, SPATIAL, TEMPORAL
from rtfilter_kernels.temporal.warping import TILE


def correlate(plane, down, across):
    return scipy.ndimage.correlate(plane.astype(float), np.outer(down, across), mode="mirror")


def reduce(plane):
    taps = np.array([0, 1, 3, 3, 1]) / 8
    return correlate(plane, taps, taps)[::2, ::2]


def enlarge(coarser, shape):
    fine = np.empty(np.multiply(coarser.shape, 2))
    taps = np.array([[1 / 8, 1, -1 / 8], [-1 / 8, 1, 1 / 8]])
    for i, j in np.ndindex(2, 2):
        fine[i::2, j::2] = correlate(coarser, taps[i], taps[j])
    return fine[: shape[0], : shape[1]]


def corners(band):
    whole = np.pad(band, [(0, length % 2) for length in band.shape], mode="edge")
    return [whole[i::2, j::2] for i, j in np.ndindex(2, 2)]


def cell_energy(band):
    return np.square(corners(band)).sum(axis=0)


def window_mean(energies, centre_weight):
    """Return the mean energy of a sample in the 3x3 cells around each."""
    return (correlate(energies, np.ones(3), np.ones(3)) + centre_weight * energies) / (36 + 4 * centre_weight)


def per_sample(cells, shape):
    return cells.repeat(2, 0).repeat(2, 1)[: shape[0], : shape[1]]


def at_cells(regions, pitch, shape, together=1):
    """Interpolate a map of (down, across, layer) regions to (layer, row, cell)."""
    rows, columns = np.indices(shape)
    places = (np.array([rows // together * together, columns]) + 0.5) * pitch - 0.5
    return np.array(
        [scipy.ndimage.map_coordinates(layer, places, order=1, mode="nearest") for layer in regions.transpose(2, 0, 1)]
    )


def slopes(coarser, shape):
    a, b, c, d = corners(enlarge(coarser, (shape[0], 2 * coarser.shape[1])))
    return (a - d) ** 2 + (b - c) ** 2


def filter_band(source, level, regions, parameters):
    """Return the filtered level, the new estimate and its variance."""
    shape, (noise_scale, is_new, reset_variance, first_remembered) = source.shape, level.frame
    noise = at_cells(regions, level.noise.pitch, level.variance.shape, round(1 / (MAP_READS * level.noise.pitch)))
    variance = level.variance / UNIT_VARIANCE
    band = source - enlarge(level.coarser_source, shape)
    past = level.prediction.own - enlarge(level.prediction.coarser, shape)

    changed = cell_energy(band - past)
    changed += kalman.GHOST_WEIGHT * np.maximum(changed - cell_energy(band), 0)
    temporal = noise_scale * noise[TEMPORAL]
    change = window_mean(changed, parameters.change_centre_weight) / temporal
    motion = np.maximum(change - parameters.tolerance * (1 + variance), 0)
    prior = is_new * (variance + parameters.process_noise * noise[PROCESS]) + reset_variance
    prior += parameters.motion_linear * motion + parameters.motion_quadratic * motion**2
    rise = np.maximum(np.subtract(*level.coarser_variances[::-1], dtype=float), 0) / UNIT_VARIANCE
    lasting = is_new * (level.coarser_variances[1] / UNIT_VARIANCE) ** 4
    prior += per_sample(kalman.COARSE_WEIGHT * rise**2 + lasting, variance.shape)
    gain = prior / (prior + 1) if level.level >= first_remembered else np.ones(prior.shape)
    estimate = past + per_sample(gain, shape) * (band - past)
    variance = (gain + gain**2 + (1 - gain) ** 2 * variance * (2 - is_new)) / 2

    left = noise_scale * noise[SPATIAL] * variance * parameters.smoothing
    detail = window_mean(cell_energy(estimate), parameters.detail_centre_weight)
    detail = np.maximum(detail - parameters.threshold * left, 0) + parameters.detail_floor * left
    detail += parameters.edge_weight * slopes(level.coarser_result, shape) / (36 + 4 * parameters.detail_centre_weight)
    result = enlarge(level.coarser_result, shape) + per_sample(detail / (detail + left), shape) * estimate
    return result, enlarge(level.estimate.coarser, shape) + estimate, variance * UNIT_VARIANCE


def filter_residue(level, regions, parameters):
    """Filter the residue through time, with the band's noise map as its own."""
    (noise_scale, is_new, reset_variance, _), noise = (
        level.frame,
        at_cells(regions, level.noise.pitch, level.variance.shape),
    )
    change = level.coarser_source.astype(float) - level.prediction.coarser
    motion = change**2 / (noise_scale * noise[TEMPORAL])
    prior = is_new * (level.variance / UNIT_VARIANCE + parameters.process_noise * noise[PROCESS]) + reset_variance
    most = kalman.MAX_LAG + np.sqrt(noise_scale * noise[TEMPORAL])
    return level.coarser_source - np.clip(
        change / (1 + prior + parameters.motion_linear * motion + parameters.motion_quadratic * motion**2), -most, most
    )


def restore(full, half, filtered, variance):
    """Return full-size chroma from its filtered half."""
    band, noise = full - enlarge(half, full.shape), subsampling.CELL_NOISE * variance
    detail = np.maximum(cell_energy(band) - subsampling.OUTLIER * noise, 0) + subsampling.EDGE_DETAIL * slopes(
        filtered, full.shape
    )
    return enlarge(filtered, full.shape) + per_sample(detail / (detail + noise), full.shape) * band


def shrink_blocks(source, noise, stride):
    """Shrink overlapping 4x4 DCT blocks. `noise` is the threshold for each cell."""
    height, width = source.shape
    around, noise = np.pad(source.astype(float), 4, mode="reflect"), np.pad(noise, 2, mode="reflect")
    total = np.zeros(around.shape)
    for top in range(stride - 4, height, stride):
        shift = top // stride % 2
        for left in range(-2 - shift, width, 2):
            block = np.s_[top + 4 : top + 8, left + 4 : left + 8]
            spectrum = scipy.fft.dctn(around[block], norm="ortho")
            halved_at = noise[(top + 2) // 2 + 2, (left + shift) // 2 + 2]
            keep = 1 - np.maximum(1 - spectrum**2 / halved_at * (1 - 0.5**0.5), 0) ** 2
            keep[0, 0] = 1
            total[block] += scipy.fft.idctn(keep * spectrum, norm="ortho") * stride / 8
    return total[4:-4, 4:-4]


def moved_tile(past, i, j, vector, taps):
    around = np.pad(past.astype(float), 48, mode="edge")
    (dx, dy), (phase_x, phase_y) = np.divmod(np.rint(vector * len(taps)).astype(int), len(taps))
    y, x = TILE * i + 48 + dy, TILE * j + 48 + dx
    return correlate(around[y - 8 : y + 24, x - 8 : x + 24], [0, *taps[phase_y]], [0, *taps[phase_x]])[8:-8, 8:-8]


def warp(past, field, sharp):
    bilinear = np.array([[0, 0, 1 - share, share, 0, 0] for share in np.arange(warping.PHASES) / warping.PHASES])
    total, ramp = np.zeros(np.multiply(field.shape[1:], TILE)), np.maximum(0.5 - (np.arange(TILE) + 0.5) / TILE, 0)
    for i, j in np.ndindex(field.shape[1:]):
        own, tolerance = field[:2, i, j], int(field[2, i, j] * warping.PHASES)
        taps = bilinear if tolerance >= warping.SMOOTH else sharp
        tile, seamless = (
            moved_tile(past, i, j, own, taps),
            max(warping.SEAMLESS, warping.SEAMLESS_TOLERANCES * tolerance),
        )
        for down, across, share in (
            (0, -1, ramp),
            (0, 1, ramp[::-1]),
            (-1, 0, ramp[:, None]),
            (1, 0, ramp[::-1, None]),
        ):
            theirs = field[:2, np.clip(i + down, 0, field.shape[1] - 1), np.clip(j + across, 0, field.shape[2] - 1)]
            if np.abs(theirs - own).sum() * warping.PHASES >= seamless:
                tile += share * (moved_tile(past, i, j, theirs, taps) - tile)
        total[TILE * i : TILE * (i + 1), TILE * j : TILE * (j + 1)] = tile
    return total[: past.shape[0], : past.shape[1]]


def measure_regions(band, past, last_change, side, least):
    """Return the measures over all whole cells, in regions of `side` cells."""
    (a, b, c, d), change = corners(band), band - past

    def regions(cells):
        whole = cells[: max(len(band) // 2, 1), : max(band.shape[1] // 2, 1)]
        starts = [np.arange(0, cells.shape[i], side).clip(max=max(whole.shape[i] - side, 0)) for i in (0, 1)]
        return [whole[i : i + side, j : j + side] for i in starts[0] for j in starts[1]]

    def mean(cells):
        return np.array([region.mean() / 4 for region in regions(cells)])

    def typical(energies):
        return np.exp(4 * mean(np.log(energies + least))) / 4

    calmest = np.minimum(mean((a + c - b - d) ** 2), mean((a + b - c - d) ** 2))
    of_frame = mean(cell_energy(band)), typical(cell_energy(band)), typical((a + d - b - c) ** 2), calmest
    in_time = (
        mean(cell_energy(past)),
        mean(cell_energy(change)),
        typical(cell_energy(change)),
        [region[len(region) // 2].mean() / 4 for region in regions(cell_energy(change - last_change))],
    )
    return np.transpose([*of_frame, *in_time])


def find_hot_pixels(frame, prediction, sigma):
    """Return each sample's height as a speck, or 0."""
    cross, diagonal = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]), np.array([[1, 0, 1], [0, 0, 0], [1, 0, 1]])
    change, least = frame - prediction, max(hot_pixels.SIGMAS * sigma, hot_pixels.MIN_HEIGHT)
    sides, far = (scipy.ndimage.correlate(change, shape / 4, mode="mirror") for shape in (cross, diagonal))
    low = scipy.ndimage.minimum_filter(change, footprint=cross + diagonal, mode="mirror")
    high = scipy.ndimage.maximum_filter(change, footprint=cross + diagonal, mode="mirror")
    height, own = change - sides, frame - scipy.ndimage.correlate(frame, cross / 4, mode="mirror")
    rows = np.array([np.pad(frame, ((1, 1), (0, 0)), mode="reflect")[i : i + len(frame)] for i in (0, 2)])
    peaked = np.maximum(frame - rows.max(axis=0), rows.min(axis=0) - frame) > hot_pixels.PRETEST_RATIO * least
    isolated = np.maximum(change - high, low - change) >= hot_pixels.ISOLATION * (high - low)
    sharp = (sides - far) * np.sign(height) <= hot_pixels.HALO_SIGMAS * sigma + hot_pixels.HALO_SHARE * abs(height)
    tall, in_frame = np.minimum(abs(change), abs(height)) > least, own * np.sign(height) > abs(height) / 2
    around = [
        f(frame, footprint=cross + diagonal) for f in (scipy.ndimage.maximum_filter, scipy.ndimage.minimum_filter)
    ]
    tall &= abs(height) > least + hot_pixels.EDGE_SHARE * np.subtract(*around)
    nine = np.lib.stride_tricks.sliding_window_view(np.pad(frame, 1), (3, 3)) * np.sign(height)[..., None, None]
    drawn = (nine == nine.min(axis=(2, 3), keepdims=True)).sum(axis=(2, 3)) >= hot_pixels.PLAIN_NEIGHBOURS
    drawn |= (
        abs(height) - np.maximum(change - high, low - change) + hot_pixels.ISOLATION * (high - low)
        < hot_pixels.LEAST_SPREAD * sigma
    )
    inside = np.zeros(frame.shape, bool)
    inside[1:-1, 1:-1] = True
    heights = height * (tall & peaked & isolated & sharp & in_frame & inside & ~drawn)
    for y, x in np.argwhere(heights):
        nearby = change[
            tuple(slice(max(n - hot_pixels.CROWD_REACH, 0), n + hot_pixels.CROWD_REACH + 1) for n in (y, x))
        ]
        companions = np.count_nonzero(nearby / height[y, x] > 0.5) - (change[y, x] / height[y, x] > 0.5)
        heights[y, x] *= companions <= hot_pixels.MOST_COMPANIONS
    return heights


def restore_band(frame, result, coarser_restored, limits):
    """Return a level of the restored result. The first two are each a level and its coarser one."""
    of_frame, of_result = (own - enlarge(coarser, own.shape) for own, coarser in (frame, result))
    share = np.maximum(1 - limits / (cell_energy(of_frame - of_result) + 1e-6), 0)
    shape = of_frame.shape
    return enlarge(coarser_restored, shape) + of_result + per_sample(share, shape) * (of_frame - of_result)
