"""Read and write the samples of a GStreamer video buffer, whose rows may be padded."""

from typing import Any

import numpy as np
from gi.repository import Gst, GstVideo
from numpy.typing import NDArray

FORMATS = (
    *("I420", "YV12", "Y42B", "Y444", "NV12", "NV21", "NV16", "YUY2", "UYVY", "YVYU", "GRAY8", "GRAY16_LE"),
    *("I420_10LE", "I422_10LE", "Y444_10LE", "P010_10LE"),
    *("RGB", "BGR", "RGBx", "BGRx", "xRGB", "xBGR", "RGBA", "BGRA", "ARGB", "ABGR"),
)
METADATA = Gst.BufferCopyFlags.FLAGS | Gst.BufferCopyFlags.TIMESTAMPS | Gst.BufferCopyFlags.META
COLOURS = 3  # a fourth component is alpha, and passes through


class RawFrame:
    """A copy of one buffer. Its samples are read as a frame for a Denoiser, and replaced by the result."""

    def __init__(self, buffer: Gst.Buffer, info: GstVideo.VideoInfo) -> None:
        self._format = info.finfo
        self._is_rgb = bool(self._format.flags & GstVideo.VideoFormatFlags.RGB)
        self._buffer = buffer
        self._memory = bytearray(buffer.extract_dup(0, buffer.get_size()))
        layout = GstVideo.buffer_get_video_meta(buffer) or info
        self._components = [self._view(index, info, layout) for index in range(min(self._format.n_components, COLOURS))]

    def samples(self) -> Any:
        """Return an RGB image, or a tuple of planes."""
        shift = self._format.shift[0]
        components = tuple(each >> shift if shift else each for each in self._components)
        return np.dstack(components) if self._is_rgb else components

    def with_samples(self, frame: Any) -> Gst.Buffer:
        """Return a buffer like the first, with its times, flags and metadata, that holds this frame."""
        for view, values in zip(self._components, np.moveaxis(frame, 2, 0) if self._is_rgb else frame, strict=True):
            view[...] = values << self._format.shift[0]
        result = Gst.Buffer.new_wrapped(bytes(self._memory))
        result.copy_into(self._buffer, METADATA, 0, self._buffer.get_size())
        return result

    def _view(self, index: int, info: GstVideo.VideoInfo, layout: Any) -> NDArray[Any]:
        form, plane = self._format, self._format.plane[index]
        shape = -(-info.height >> form.h_sub[index]), -(-info.width >> form.w_sub[index])
        dtype = np.dtype("u1" if form.depth[index] <= 8 else "<u2")
        first = -(-form.poffset[index] // dtype.itemsize) * dtype.itemsize  # for P010, GStreamer gives V's in samples
        strides = layout.stride[plane], form.pixel_stride[index]
        return np.ndarray(shape, dtype, self._memory, layout.offset[plane] + first, strides)
