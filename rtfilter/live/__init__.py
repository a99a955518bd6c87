"""Denoise video as it plays. This package is not a public interface.

A `pipeline` runs one of the `sources`, the filter and any number of `sinks`, each on its own thread. A `controller`
owns the pipeline, takes commands and reports figures. The `window` is a client of the controller.

Nothing here loads PyAV into the calling process, because OpenCV's window hangs once both are loaded. Child processes
decode and encode instead, and `messages` says what passes to and from them.
"""
