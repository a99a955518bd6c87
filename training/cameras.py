"""Simulate the noise that sensors and a camera's processing add. Frames are (Y, U, V) in float32, from 0 to 255."""

import cv2
import numpy as np

from training.pictures import log_uniform, smooth_noise

GAMMA = 2.2
# The share of cameras that do nothing to their sensor's noise, as scientific and industrial ones do. By chance alone,
# hardly any clip would escape all the changes below.
PLAIN_SHARE = 0.2


class Sampling:
    """Convert BGR frames to planes, with a chroma subsampling that is chosen at random."""

    def __init__(self, random, halved_share):
        self.halved = random.random() < halved_share
        self._way = int(random.choice([cv2.INTER_AREA, cv2.INTER_NEAREST]))

    def __call__(self, bgr):
        luma, *chroma = cv2.split(cv2.cvtColor(bgr * np.float32(1 / 255), cv2.COLOR_BGR2YCrCb) * np.float32(255))
        if self.halved:
            chroma = [cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=self._way) for plane in chroma]
        return [luma, *chroma]


def random_sigma(random, faintest, is_light):
    """Return the strength of a camera's noise, which is light, moderate or heavy unless it must be light."""
    ranges = (faintest, 4), (2, 15), (10, 40)
    return log_uniform(random, *ranges[0 if is_light else random.choice(3, p=[0.35, 0.43, 0.22])])


def noise_for(scene, clean, sampling, random, sigma, magnified, cored):
    """Return random noise of about this sigma for each frame, as a list of planes."""
    if random.random() < PLAIN_SHARE:
        source = random.choice([_white, _white_in_colour, _sensor], p=[0.45, 0.1, 0.45])
        return list(source(scene, clean, sampling, random, sigma))
    source = random.choice([_white, _white_in_colour, _sensor, _grain], p=[0.2, 0.05, 0.45, 0.3])
    noise = list(source(scene, clean, sampling, random, sigma))
    if random.random() < (0.75 if magnified else 0.2):
        noise = list(_cored(noise, clean, random) if cored else _smoothed(noise, random, sigma))
    for change, chance in (
        (_streaky, 0.15),
        (_blotches, 0.2),
        (_bands, 0.06),
        (_on_edges, 0.3),
        (_trembling, 0.3 * (len(scene) > 1 and scene[0] is scene[-1])),  # in a moving view, it would pass for motion
        (_lasting, 0.33),
        (_uneven, 0.35),
        (_by_tone, 0.15),
        (_in_luma_alone, 0.05),
    ):
        if random.random() < chance:
            noise = list(change(noise, clean, random, sigma))
    if random.random() < 0.35:
        noise = list(_jitter(noise, random))
    return list(_without_clipped(noise, clean))


def _white(scene, clean, sampling, random, sigma):
    """Yield white noise in each plane."""
    sigmas = [sigma, *[sigma * random.choice([1, 1, log_uniform(random, 0.3, 1.5)])] * 2]
    for planes in clean:
        yield [random.standard_normal(p.shape, np.float32) * np.float32(s) for p, s in zip(planes, sigmas, strict=True)]


def _white_in_colour(scene, clean, sampling, random, sigma):
    """Yield what white noise in B, G and R becomes in the planes."""
    for frame, planes in zip(scene, clean, strict=True):
        noisy = (frame + random.standard_normal(frame.shape, np.float32) * np.float32(1.4 * sigma)).clip(0, 255)
        yield [after - before for after, before in zip(sampling(noisy), planes, strict=True)]


def _sensor(scene, clean, sampling, random, sigma):
    """Yield shot and read noise under a Bayer filter, after white balance, gamma, demosaicing and sharpening."""
    shot = (min(sigma, 25) / 100) ** 2
    read = max(shot, shot**0.5 / 30) * log_uniform(random, 0.3, 2.5)
    balance = np.array([[random.uniform(1, 2), 1], [1, random.uniform(1, 2)]]) ** random.choice([0, 1])
    shape = scene[0].shape[:2]
    balance = np.tile(balance, (shape[0] // 2, shape[1] // 2)).astype(np.float32)
    way = int(random.choice([cv2.COLOR_BayerRGGB2BGR, cv2.COLOR_BayerRGGB2BGR_EA]))
    softness = [log_uniform(random, 0.4, top) * (random.random() < 0.45) for top in (1.2, 3)]
    sharpening, toe = random.uniform(0, 1.5) * (random.random() < 0.3), random.choice([0, 0.003, 0.01])

    def develop(mosaic):
        coded = cv2.pow(mosaic.clip(0, 1) + np.float32(toe), 1 / GAMMA) * np.float32(60000)
        return cv2.cvtColor(coded.astype(np.uint16), way).astype(np.float32) * np.float32(255 / 60000)

    for frame, planes in zip(scene, clean, strict=True):
        mosaic = frame[..., 1].copy()
        mosaic[::2, ::2], mosaic[1::2, 1::2] = frame[::2, ::2, 2], frame[1::2, 1::2, 0]
        light = cv2.pow(mosaic / np.float32(255), GAMMA)
        sigmas = np.sqrt(light * balance * np.float32(shot) + np.square(balance * np.float32(read)))
        grain = develop(light + sigmas * random.standard_normal(shape, np.float32)) - develop(light)
        noise = [after - before for after, before in zip(sampling((frame + grain).clip(0, 255)), planes, strict=True)]
        noise = [_blurred(plane, softness[index > 0]) for index, plane in enumerate(noise)]
        noise[0] += np.float32(sharpening) * (noise[0] - _blurred(noise[0], 1.2))
        yield noise


def _blurred(plane, sigma):
    return cv2.GaussianBlur(plane, (0, 0), sigma) if sigma else plane


def _grain(scene, clean, sampling, random, sigma):
    """Yield noise of any spectrum and any dependence on brightness, as of film or an enlarged picture."""
    grains = [log_uniform(random, 0.3, 2.2), *[log_uniform(random, 0.3, 2)] * 2]
    sigmas = [min(sigma, 18), *(min(sigma, 18) * log_uniform(random, 0.25, 1.3) * random.uniform(0.8, 1.2, 2))]
    coarse, fine, power = random.uniform(0, 0.5), random.uniform(0, 0.4), random.normal(-0.15, 0.4)
    for planes in clean:
        gain = cv2.pow(planes[0] / np.float32(128) + np.float32(0.15), power)
        yield [
            (
                smooth_noise(random, plane.shape, grain)
                + smooth_noise(random, plane.shape, 3 * grain) * np.float32(coarse)
                + random.standard_normal(plane.shape, np.float32) * np.float32(fine)
            )
            * _fitted(gain, plane)
            * np.float32(strength)
            for plane, grain, strength in zip(planes, grains, sigmas, strict=True)
        ]


def _fitted(field, plane):
    return cv2.resize(field, plane.shape[::-1], interpolation=cv2.INTER_AREA)


def _smoothed(noise, random, sigma):
    """Imitate a camera's linear denoiser, which takes more of fine noise than of coarse, and most of chroma's."""
    kept = [(random.uniform(0.1, 0.7), random.uniform(0.3, 0.8)), (random.uniform(0, 0.4), random.uniform(0.1, 0.5))]
    gain = np.float32(random.uniform(1, 3 if sigma < 8 else 2))  # it is used where there is much
    for planes in noise:
        results = []
        for plane, (finest, fine) in zip(planes, (*kept, kept[1]), strict=True):
            soft, softer = _blurred(plane, 0.9), _blurred(plane, 2.5)
            results.append((softer + np.float32(fine) * (soft - softer + np.float32(finest) * (plane - soft))) * gain)
        yield results


def _cored(noise, clean, random):
    """Imitate a camera's coring, which takes only small swings and so leaves specks, and all the noise on an edge."""
    knees = log_uniform(random, 0.5, 2.5) * np.array([1, 1.5, 1.5])  # in sigmas of the noise in that band
    taken = random.uniform((0.3, 0), (1, 0.8)), *[random.uniform((0.8, 0.4), 1)] * 2  # of the two finest bands
    softness = [log_uniform(random, 0.4, 0.9) * (random.random() < 0.5), *[log_uniform(random, 0.5, 2)] * 2]

    def core(plane, picture, knee, shares, blur):
        plane = result = _blurred(plane, blur)
        for share, reach in zip(shares, (0.9, 2.2), strict=True):
            softer, softer_picture = _blurred(plane, reach), _blurred(picture, reach)
            band = plane - softer
            swing = (band + picture - softer_picture) / np.float32(knee * band.std() + 1e-6)
            result = result - band * np.float32(share) / (1 + np.square(np.square(swing)))
            plane, picture = softer, softer_picture
        return result

    for planes, pictures in zip(noise, clean, strict=True):
        yield list(map(core, planes, pictures, knees, taken, softness))


def _streaky(noise, clean, random, sigma):
    """Smear the noise along rows, as an analogue line does, and set rows against each other, as interlacing does."""
    along, against = random.uniform(0.1, 0.7), random.uniform(-0.3, 0.3)
    kernel = np.outer([against, 1, against], [along, 1, along])
    for planes in noise:
        yield [cv2.filter2D(plane, -1, kernel / np.linalg.norm(kernel)) for plane in planes]


def _blotches(noise, clean, random, sigma):
    """Add coarse noise, mostly to the chroma."""
    grain, depth = log_uniform(random, 2, 14), min(sigma * log_uniform(random, 0.2, 1.5), 7)
    depths = np.float32(depth) * np.array([0.3 * (random.random() < 0.3), 1, 1], np.float32)
    for planes in noise:
        yield [p + smooth_noise(random, p.shape, grain) * d if d else p for p, d in zip(planes, depths, strict=True)]


def _bands(noise, clean, random, sigma):
    """Add rows that are read out a little brighter or darker."""
    depth = np.float32(sigma * random.uniform(0.1, 0.4))
    for planes in noise:
        yield [plane + random.standard_normal((len(plane), 1), np.float32) * depth for plane in planes]


def _on_edges(noise, clean, random, sigma):
    """Imitate a camera that smooths flat areas and sharpens the rest, which leaves several times the noise on edges."""
    flat, edge = np.float32(random.uniform((0.3, 1), (0.9, 3.5 if sigma < 5 else 1.5)))
    knee, reach = np.float32(log_uniform(random, 1, 20)), random.uniform(0.7, 2)
    for planes, (luma, *_) in zip(noise, clean, strict=True):
        detail = _blurred(np.abs(luma - _blurred(luma, 1.5)), reach)
        gain = flat + (edge - flat) * detail / (detail + knee)
        yield [plane * _fitted(gain, plane) for plane in planes]


def _trembling(noise, clean, random, sigma):
    """Add the tremble of edges by a few hundredths of a pixel, as from a fan, warm air or an analogue line's timing."""
    reach, grain = np.float32(log_uniform(random, 0.015, 0.1)), log_uniform(random, 0.5, 30)
    for (luma, *chroma), (picture, *_) in zip(noise, clean, strict=True):
        shifts = (slope * smooth_noise(random, luma.shape, grain) for slope in np.gradient(picture))
        yield [luma + reach * sum(shifts), *chroma]


def _without_clipped(noise, clean):
    """Take the noise out of blown highlights, where the sensor is full."""
    for planes, (luma, *_) in zip(noise, clean, strict=True):
        if luma.max() > 250 and luma.mean() < 200:  # a white page is no highlight
            gain = ((255 - luma) / 5).clip(0, 1)
            planes = [plane * _fitted(gain, plane) for plane in planes]
        yield planes


def _lasting(noise, clean, random, sigma):
    """Correlate the noise from frame to frame."""
    correlation, last = random.uniform(0.2, 0.8), noise[0]
    yield last
    for planes in noise[1:]:
        last = [correlation * old + (1 - correlation**2) ** 0.5 * new for old, new in zip(last, planes, strict=True)]
        yield last


def _uneven(noise, clean, random, sigma):
    """Vary the noise by place, as lens shading correction, local tone mapping or a picture in a picture does."""
    shape, kind = clean[0][0].shape, random.integers(5)
    y, x = np.indices(shape) / np.reshape(shape, (2, 1, 1)) - random.uniform(0.2, 0.8, (2, 1, 1))
    if kind == 0:
        gain = random.uniform(0.3, 0.8) + random.uniform(0.5, 2) * (x * x + y * y)
    elif kind == 1:
        gain = np.exp(smooth_noise(random, shape, log_uniform(random, 15, 50)) * random.uniform(0.15, 0.5))
    else:
        inside = np.maximum(abs(x), abs(y) * random.uniform(0.5, 1.2)) < random.uniform(0.1, 0.5)
        gain = np.where(inside ^ (random.random() < 0.25), 1, random.choice([0, log_uniform(random, 0.05, 0.4)]))
    for planes in noise:
        yield [plane * _fitted(gain.astype(np.float32), plane) for plane in planes]


def _by_tone(noise, clean, random, sigma):
    """Vary the noise by brightness, as a tone curve does that lifts some tones and flattens others."""
    tones = np.linspace(0, 255, 6)
    logs = random.normal(0, random.uniform(0.2, 0.7), len(tones))
    logs -= np.interp(clean[0][0], tones, logs).max() - 0.3
    for planes, (luma, *_) in zip(noise, clean, strict=True):
        gain = np.exp(np.interp(np.arange(256), tones, logs), dtype=np.float32)[luma.clip(0, 255).astype(np.uint8)]
        yield [plane * _fitted(gain, plane) for plane in planes]


def _in_luma_alone(noise, clean, random, sigma):
    """Take the noise out of the chroma, as a camera's own filter may. Grain that is added later has none either."""
    for luma, *chroma in noise:
        yield [luma, *(plane * np.float32(0) for plane in chroma)]


def _jitter(noise, random):
    """Add the small offsets of an exposure and a white balance that hunt."""
    depths, correlation = log_uniform(random, 0.1, 0.8) * np.array([1, 0.5, 0.5]), random.choice([0, 0.5, 0.8])
    offsets = random.normal(0, depths)
    for planes in noise:
        offsets = correlation * offsets + (1 - correlation**2) ** 0.5 * random.normal(0, depths)
        yield [
            plane + np.float32(offset) * (1 + np.float32(0.4) * smooth_noise(random, plane.shape, 40))
            for plane, offset in zip(planes, offsets, strict=True)
        ]
