"""`denoise`: one call for a whole array, whether NumPy's, xarray's or Dask's."""
