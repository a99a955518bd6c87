"""Video files, still images and Y4M pipes. Nothing is imported here, so that `y4m` can be used without PyAV."""
