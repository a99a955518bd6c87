"""Y4M files and pipes. Only `as_video` needs PyAV."""
