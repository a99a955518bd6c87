"""This package provides `denoise`, which filters a whole NumPy, xarray or Dask array in one call."""
