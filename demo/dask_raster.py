"""Filter a raster larger than memory, tile by tile: python demo/dask_raster.py INPUT.npy OUTPUT.npy [TILE]"""

import sys
from pathlib import Path

import dask.array as da
import numpy as np
from distributed import Client

import rtfilter

WINDOW = 7
SAMPLE = 1024  # The noise is measured on a central square of this side.


class NpyFile:
    """A .npy file that Dask can slice. Workers get its path, and map only the tile that they touch."""

    def __init__(self, path):
        self.path = Path(path).absolute()
        header = np.load(path, mmap_mode="r")
        self.shape, self.dtype, self.ndim = header.shape, header.dtype, header.ndim

    def __getitem__(self, tile):
        return np.array(np.load(self.path, mmap_mode="r")[tile])

    def __setitem__(self, tile, values):
        np.load(self.path, mmap_mode="r+")[tile] = values


def denoise_raster(raster):
    """Return the raster filtered lazily, with one noise estimate, since one for each tile would show seams."""
    centre = tuple(slice(max((side - SAMPLE) // 2, 0), (side + SAMPLE) // 2) for side in raster.shape[:2])
    noise = rtfilter.estimate_noise(raster[centre].compute())
    # Tiles borrow half a window from their neighbours. At the raster's own edge, the filter mirrors as always.
    margin = {0: WINDOW // 2, 1: WINDOW // 2}
    return raster.map_overlap(
        rtfilter.lee, depth=margin, boundary="none", meta=raster, noise=noise, window=WINDOW, threads=1
    )


if __name__ == "__main__":
    source, destination = NpyFile(sys.argv[1]), Path(sys.argv[2])
    tile = int(sys.argv[3]) if len(sys.argv) > 3 else 4096
    destination.touch(exist_ok=False)
    np.lib.format.open_memmap(destination, "w+", source.dtype, source.shape)
    # For a real cluster: Client("tcp://scheduler:8786"), and Zarr rather than .npy.
    with Client(host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0"):
        raster = da.from_array(source, chunks=(tile, tile, -1)[: source.ndim])
        denoise_raster(raster).store(NpyFile(destination), lock=False)
