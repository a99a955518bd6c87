"""Denoise a Zarr stack, time first, that is larger than memory: python demo/dask_stack.py INPUT OUTPUT [MEMORY]"""

import sys

import dask.array as da
from distributed import Client

import rtfilter


def denoise_stack(source, destination):
    """Denoise the Zarr array at `source` into a new one, a few blocks at a time."""
    clean = rtfilter.denoise(da.from_zarr(source), "temporal", time_axis=0)  # Nothing is read yet.
    clean.to_zarr(destination)


if __name__ == "__main__":
    memory = sys.argv[3] if len(sys.argv) > 3 else "2GB"  # for each worker
    # For a real cluster: Client("tcp://scheduler:8786")
    with Client(
        host="127.0.0.1", n_workers=2, threads_per_worker=1, memory_limit=memory, dashboard_address="127.0.0.1:0"
    ):
        denoise_stack(*sys.argv[1:3])
