"""Spread a batch of videos over a Dask cluster: python demo/dask_videos.py OUTPUT_FOLDER VIDEO..."""

import sys
from functools import partial
from pathlib import Path

from distributed import Client, as_completed

from rtfilter import Denoiser, denoise_file


def denoise_one(video, folder):
    """Denoise one video into `folder`, and return its name, frame count and warnings."""
    # A video is one task, since each frame builds on the one before. The cluster supplies the parallelism.
    result = denoise_file(video, folder / video.name, partial(Denoiser, threads=1))
    return video.name, result.frames, result.warnings


def denoise_all(client, videos, folder):
    """Denoise the videos on the cluster. Every worker must see the files under the same paths."""
    folder.mkdir(parents=True, exist_ok=True)
    for task in as_completed(client.map(denoise_one, videos, folder=folder, pure=False)):
        name, frames, warnings = task.result()
        print(f"{name}: {frames} frames", *warnings, sep="\n  ")


if __name__ == "__main__":
    folder, *videos = (Path(name).absolute() for name in sys.argv[1:])
    # For a real cluster: Client("tcp://scheduler:8786")
    with Client(host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0") as client:
        denoise_all(client, videos, folder)
