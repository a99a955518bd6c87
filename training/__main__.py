"""Train rtfilter/temporal/weights.npz: first the networks for video, and from them those for stills."""

import argparse
from pathlib import Path

import numpy as np

from rtfilter.temporal import network
from training.config import STILL, VIDEO
from training.pictures import WALLPAPERS
from training.rounds import fit

CONSTANTS = ("bands", "dct_bands", "dct_thresholds")


def main():
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    add = parser.add_argument
    add("--wallpapers", type=Path, default="/usr/share/backgrounds", help="where lomiri-wallpapers-16.04 put its files")
    add("--output", type=Path, default=Path(network.__file__).with_name("weights.npz"))
    add("--rounds", type=int, default=VIDEO.rounds, help="for video; with 0, the shipped models for video are kept")
    add("--seed", type=int, default=0)
    add("--quick", action="store_true", help="a few steps without the wallpapers, to see that it runs; needs --output")
    options = parser.parse_args()
    wallpapers, video, still = options.wallpapers, VIDEO._replace(rounds=options.rounds), STILL
    if options.quick:
        if options.output == parser.get_default("output"):
            parser.error("--quick gives useless weights, so it needs --output")
        wallpapers = None
        video, still = video._replace(rounds=2, clips=8, steps=4), still._replace(rounds=1, clips=8, steps=4)
    elif missing := [name for name in WALLPAPERS if not (wallpapers / name).is_file()]:
        parser.error(f"{wallpapers} lacks {missing[0]}; install Debian's lomiri-wallpapers-16.04")

    videos = (
        fit(wallpapers, options.seed, video) if video.rounds else [models.video for models in network.load_weights()]
    )
    videos = [{name: array.astype(np.float16).astype(np.float32) for name, array in each.items()} for each in videos]
    stills = fit(wallpapers, options.seed, still, videos)
    stills = [{name: array for name, array in each.items() if name not in CONSTANTS} for each in stills]
    arrays = {
        f"{kind}.{use}.{name}": array.astype(np.float16)
        for use, models in zip(network.PlaneWeights._fields, (videos, stills), strict=True)
        for kind, model in zip(network.Weights._fields, models, strict=True)
        for name, array in model.items()
    }
    np.savez_compressed(options.output, **arrays)


if __name__ == "__main__":
    main()
