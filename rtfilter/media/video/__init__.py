"""Video containers and codecs, through PyAV. A new extension is a row in `containers`."""
