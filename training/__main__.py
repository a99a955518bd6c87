"""Train the temporal methods' weights from nothing: the networks for video, stills and `fast`, and the constants.

The weights and their manifest are written to FOLDER. To go on with a run that was stopped, give the same command again.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

from rtfilter.temporal.network import Weights, read_weights
from training import manifest, sources
from training.config import FAST, STILL, VIDEO
from training.rounds import train_phase

CONSTANTS = ("bands", "dct_bands", "dct_thresholds")  # those for video serve the other phases too


def main():
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="for the results, and for about 10 GB of recordings meanwhile")
    add("--wallpapers", type=Path, default="/usr/share/backgrounds", help="where lomiri-wallpapers-16.04 put its files")
    add("--seed", type=int, default=0)
    add("--quick", action="store_true", help="a few steps without the wallpapers, to see that it runs")
    options = parser.parse_args()
    wallpapers, phases = options.wallpapers, [VIDEO, STILL, FAST]
    if options.quick:
        wallpapers = None
        phases = [
            phase._replace(rounds=2, clips=6, steps=dict.fromkeys(phase.steps, 3), validation_clips=2)
            for phase in phases
        ]
    run = {
        "command": f"python -m training FOLDER --seed {options.seed}{' --quick' * options.quick}",
        "commit": manifest.commit(),
        "versions": manifest.installed_versions(),
    }
    try:
        if options.seed < 0:
            raise ValueError(f"--seed must be 0 or more, not {options.seed}")
        if not options.quick:
            _check_pins(run["versions"], wallpapers)
        _claim(options.folder, run)
    except (ValueError, OSError) as error:
        parser.error(str(error))

    arrays, scores, starts = {}, {}, None
    for phase in phases:
        trained, scores[phase.name] = train_phase(
            options.folder, wallpapers, options.seed, phase, starts or (None, None)
        )
        for kind, own in zip(Weights._fields, trained, strict=True):
            arrays |= {f"{kind}.{phase.name}.{name}": own[name] for name in own if not (starts and name in CONSTANTS)}
        starts = starts or trained
    file = options.folder / "weights.npz"
    np.savez_compressed(file, **{name: array.astype(np.float16) for name, array in arrays.items()})
    described = manifest.manifest(run, file, read_weights(file), scores)
    file.with_suffix(".json").write_text(json.dumps(described, indent=2) + "\n", encoding="utf-8")
    print(f"To ship them, copy {file} and {file.with_suffix('.json')} to rtfilter/temporal/.")


def _check_pins(versions, wallpapers):
    """Raise ValueError unless the libraries and the pictures are the pinned ones."""
    for name, pinned in manifest.pinned_versions().items():
        if versions[name] != pinned:
            raise ValueError(f"{name} is {versions[name]}, not {pinned}; run pip install -r training/requirements.txt")
    for name, digest in (sources.TRAINING_WALLPAPERS | sources.VALIDATION_WALLPAPERS).items():
        sources.read_checked(wallpapers / name, digest)


def _claim(folder, run):
    """Mark an empty folder as this run's, or raise ValueError if it holds anything but this same run."""
    marker = folder / "run.json"
    if marker.exists():
        if (earlier := json.loads(marker.read_text(encoding="utf-8"))) != run:
            different = next(key for key in run if run[key] != earlier.get(key))
            raise ValueError(
                f"{folder} holds a run whose {different} was {earlier.get(different)}; choose another folder"
            )
    elif folder.exists() and any(folder.iterdir()):
        raise ValueError(f"{folder} is not empty; choose a new folder")
    else:
        folder.mkdir(parents=True, exist_ok=True)
        marker.write_text(json.dumps(run), encoding="utf-8")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        print("Stopped. The same command goes on from the last whole round.", file=sys.stderr)
        sys.exit(130)
