"""Live denoising: source -> pipeline -> window and outputs. Not a public interface.

Nothing here loads PyAV into the calling process, because OpenCV's window hangs once both are loaded.
"""
