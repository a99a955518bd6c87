"""Compare our figures with those in the papers, on pictures that you supply: python -m bench.papers --help"""

import argparse
from pathlib import Path

import cv2
import numpy as np
from skimage import data
from skimage.restoration import estimate_sigma

import rtfilter
from bench import markdown
from bench.markdown import table
from bench.material import to_uint8

SEEDS = range(5)
RUSSO_SIGMAS = range(5, 13)
RUSSO = {  # Tables I to IV: the automatic procedure's MSE, then that of the best single pass
    "boats": ([16.4, 21.8, 27.8, 34.4, 41.0, 46.3, 55.8, 61.2], [16.1, 21.7, 27.7, 34.1, 40.7, 47.2, 54.8, 62.1]),
    "pentagon": ([18.6, 23.8, 30.2, 35.9, 43.5, 49.5, 60.8, 66.0], [18.0, 23.8, 29.9, 36.5, 43.5, 50.9, 58.8, 67.1]),
    "cameraman": ([12.7, 16.4, 21.1, 25.3, 31.0, 38.8, 42.1, 47.9], [12.6, 17.0, 21.7, 26.8, 32.2, 37.8, 43.7, 49.8]),
    "bank": ([12.9, 16.7, 22.0, 26.1, 32.5, 37.2, 44.6, 51.1], [12.8, 17.2, 21.9, 27.2, 32.8, 38.7, 45.1, 51.9]),
}
MEER_HOUSE = {7: 35.5, 5: 22.1, 3: 19.7, 0: 22.7}  # per cent of pixels, at a noise variance of 900
KUAN_GIRL = {"local mean": 94.1, "sample": 36.7, "weighted": 34.6}  # squared error at a noise variance of 100


def noisy(picture, sigma, seed=0):
    """Return an 8-bit picture with white Gaussian noise added."""
    return to_uint8(picture + np.random.default_rng(seed).normal(0, sigma, picture.shape))


def mse(a, b):
    return float(np.mean((a.astype(float) - b) ** 2))


def percent_above(ours, theirs):
    return f"{100 * (ours / theirs - 1):+.1f}"


def russo(picture, name):
    """Return a table of `zed`'s squared errors beside Russo's for the picture `name`, at each noise level."""
    rows = []
    for sigma, automatic, best in zip(RUSSO_SIGMAS, *RUSSO[name], strict=True):
        trials = [noisy(picture, sigma, seed) for seed in SEEDS]
        our_best = np.mean([min(mse(rtfilter.zed(trial, p), picture) for p in range(1, 65)) for trial in trials])
        ours = np.mean([mse(rtfilter.zed(trial), picture) for trial in trials])
        best_pass = (best, our_best, percent_above(our_best, best))
        rows.append((sigma, *best_pass, automatic, ours, percent_above(ours, automatic)))
    return table(["Sigma", "Best pass: Russo", "ours", "%", "Automatic: Russo", "ours", "%"], rows)


def meer(picture):
    """Return a table of how often `meer` chooses each window size, beside the shares in Meer's paper."""
    _, sizes = rtfilter.meer(noisy(picture, 30), return_windows=True)
    rows = [
        (f"{n}x{n} mean" if n else "adaptive", share, 100 * float(np.mean(sizes == n)))
        for n, share in MEER_HOUSE.items()
    ]
    return table(["% of pixels", "Meer", "ours"], rows)


def kuan(picture):
    """Return a table of `kuan`'s squared errors beside those in Kuan's paper."""
    trial = noisy(picture, 10)
    results = {name: rtfilter.kuan(trial, 10, variance=name) for name in ("sample", "weighted")}
    results["local mean"] = rtfilter.local_stats(trial, 5)[0]
    return table(
        ["Squared error", "Kuan", "ours"],
        [(name, error, mse(results[name], picture)) for name, error in KUAN_GIRL.items()],
    )


def estimates(pictures):
    """Return a table of `estimate_noise`'s mean error for each noise model, beside scikit-image's where it applies."""

    def error(estimate, truth):
        """Return the mean error in per cent of `estimate(picture, random)`, which adds the noise itself."""
        ratios = [
            estimate(picture.astype(float), np.random.default_rng(seed)) / truth
            for seed, picture in enumerate(pictures)
        ]
        return 100 * float(np.mean(np.abs(np.subtract(ratios, 1))))

    def white(estimate, sigma):
        """Return the error of an estimator of sigma under white noise."""
        return error(lambda x, random: estimate(to_uint8(random.normal(x, sigma))), sigma)

    def model(name, add_noise, truth):
        """Return the error of `estimate_noise` in the first parameter of the model `name`."""
        return error(
            lambda x, random: next(iter(vars(rtfilter.estimate_noise(add_noise(x, random), name)).values())), truth
        )

    rows = [
        (f"additive, sigma {s}", white(lambda x: rtfilter.estimate_noise(x).sigma, s), white(estimate_sigma, s))
        for s in (5, 10, 20)
    ]
    rows += [
        ("multiplicative, sigma 0.2", model("multiplicative", lambda x, r: x * r.normal(1, 0.2, x.shape), 0.2), None),
        ("Poisson, rate 0.25", model("poisson", lambda x, r: r.poisson(x / 4) * 4.0, 0.25), None),
        ("film grain, sigma 3", model("film-grain", lambda x, r: r.normal(x, 3 * np.cbrt(x)), 3), None),
    ]
    return table(["Mean error, %", "`estimate_noise`", "`estimate_sigma`"], rows)


def blocks(pictures):
    """Return a table of how far the block approximation of `local_stats` is from the exact statistics."""
    rows = []
    for window in (7, 15, 31):
        exact, approximate = (
            [rtfilter.local_stats(noisy(p, 10), window, method=m) for p in pictures] for m in ("exact", "blocks")
        )
        means = np.mean([mse(a[0], b[0]) for a, b in zip(exact, approximate, strict=True)]) ** 0.5
        sigmas = np.mean([mse(a[1] ** 0.5, b[1] ** 0.5) for a, b in zip(exact, approximate, strict=True)]) ** 0.5
        rows.append((f"{window}x{window}", float(means), float(sigmas)))
    return table(["Window", "RMS error of the mean, levels", "of the standard deviation"], rows)


def main():
    """Print the tables for the pictures given, and with --docs put them into filters.md."""
    parser = argparse.ArgumentParser(prog="python -m bench.papers", description=__doc__)

    def picture(path):
        if (image := cv2.imread(path, cv2.IMREAD_GRAYSCALE) if Path(path).is_file() else None) is None:
            raise argparse.ArgumentTypeError(f"{path} is not a picture that OpenCV can read")
        return image

    parser.add_argument(
        "photographs", nargs="*", type=picture, help="for the estimator (default: some of scikit-image's)"
    )
    for name in RUSSO:
        parser.add_argument(f"--{name}", type=picture, help="256x256, for Russo's table")
    parser.add_argument("--house", type=picture, help="for Meer's shares")
    parser.add_argument("--girl", type=picture, help="for Kuan's errors")
    parser.add_argument("--docs", action="store_true", help="also put the tables into docs/")
    options = parser.parse_args()
    photographs = options.photographs or [
        data.camera(),
        *(cv2.cvtColor(p, cv2.COLOR_RGB2GRAY) for p in (data.astronaut(), data.coffee(), data.chelsea())),
    ]
    tables = {"estimates": estimates(photographs), "blocks": blocks(photographs)}
    tables |= {name: russo(given, name) for name in RUSSO if (given := getattr(options, name)) is not None}
    tables |= {
        name: make(given)
        for name, make in (("house", meer), ("girl", kuan))
        if (given := getattr(options, name)) is not None
    }
    print(markdown.document(tables))
    if options.docs:
        markdown.fill("filters.md", tables)


if __name__ == "__main__":
    main()
