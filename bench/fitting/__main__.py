"""Remake rtfilter/noise/weights.npz."""

import argparse
from pathlib import Path

import numpy as np

from bench.fitting.pictures import WALLPAPERS
from bench.fitting.rounds import fit
from rtfilter.noise import weights as shipped

ROUNDS, CLIPS, STEPS = 24, 450, 700  # clips for each worker, and steps for luma's model, in each round


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.fitting", description=__doc__)
    add = parser.add_argument
    add("--wallpapers", type=Path, default="/usr/share/backgrounds", help="where lomiri-wallpapers-16.04 put its files")
    add("--output", type=Path, default=Path(shipped.__file__).with_name("weights.npz"))
    add("--rounds", type=int, default=ROUNDS)
    add("--seed", type=int, default=0)
    add("--quick", action="store_true", help="a few steps without the wallpapers, to see that it runs; needs --output")
    options = parser.parse_args()
    if options.quick and options.output == parser.get_default("output"):
        parser.error("--quick gives useless weights, so it needs --output")
    if options.quick:
        weights = fit(None, options.seed, rounds=2, clips=8, steps=4)
    elif missing := [name for name in WALLPAPERS if not (options.wallpapers / name).is_file()]:
        parser.error(f"{options.wallpapers} lacks {missing[0]}; install Debian's lomiri-wallpapers-16.04")
    else:
        weights = fit(options.wallpapers, options.seed, options.rounds, CLIPS, STEPS)
    arrays = {f"{kind}.{name}": array for kind, model in weights._asdict().items() for name, array in model.items()}
    np.savez_compressed(options.output, **{name: array.astype(np.float16) for name, array in arrays.items()})


if __name__ == "__main__":
    main()
