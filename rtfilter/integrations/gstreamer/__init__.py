"""The GStreamer element `rtfilter`. GStreamer's Python loader finds it in the folder `python` here."""
