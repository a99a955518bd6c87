"""Y4M files and pipes. Only `as_video` and `pulldown` need PyAV."""
