"""Convert frames to the size and pixel format that an output takes, keeping their colours.

This uses FFmpeg's scaler, which follows a file's own matrix, range and chroma siting. The denoiser's own colour
conversion has one fixed matrix, because it is meant for frames that carry no tags.
"""

from dataclasses import replace

import av
from av.video.reformatter import Colorspace, Interpolation, VideoReformatter

from rtfilter.frames.av_frames import SCALER_THREADS, components, holds_floats
from rtfilter.media import srgb
from rtfilter.media.request import Warn
from rtfilter.media.video.stream import (
    BT709,
    FULL_RANGE,
    LIMITED_RANGE,
    LINEAR,
    RGB_MATRIX,
    SRGB,
    UNSPECIFIED,
    VideoProperties,
    bit_depth,
    chroma_steps,
    has_alpha,
)

# PyAV 17 has no names for these flags of libswscale.
SWS_FULL_CHR_H_INT = 1 << 13
SWS_ACCURATE_RND = 1 << 18
ACCURATE_SCALING = int(Interpolation.BICUBIC) | SWS_FULL_CHR_H_INT | SWS_ACCURATE_RND  # The fast paths round down.
# The scaler's number for each matrix that it knows, by FFmpeg's tag. BT.601 has two tags.
SCALER_MATRICES = {BT709: 1, 4: 4, 5: 5, 6: 5, 7: 7, 9: 9}


class FrameConverter:
    """Converts a video's frames to `pixel_format` and to the first's size, range and matrix, as `properties` says."""

    def __init__(
        self,
        source: VideoProperties,
        pixel_format: str,
        warn: Warn,
        *,
        limited_range: bool = False,
        tagged: bool = True,
        on_resampling: Warn | None = None,
        note: Warn | None = None,
    ) -> None:
        """Choose the result's range and matrix, and warn of what the conversion loses.

        `limited_range` says that the output cannot store the full range. RGB is converted with BT.709 if the output can
        be `tagged` with a matrix, and otherwise with BT.601, which readers assume. `on_resampling` is told of a change
        of the chroma's resolution in place of `warn`, where that was a choice, and `note` that floats of linear light
        get the sRGB curve as they become integers.
        """
        before = av.VideoFormat(source.pixel_format)
        after = av.VideoFormat(pixel_format)
        _warn_of_losses(before, after, warn)
        if chroma_steps(before) != chroma_steps(after) and len(before.components) > 2:
            (on_resampling or warn)(f"the chroma is resampled, from {before.name} to {after.name}")
        color_range = source.color_range
        colorspace = source.colorspace
        if after.is_rgb:
            color_range = FULL_RANGE
            colorspace = RGB_MATRIX
        elif before.is_rgb:
            color_range = LIMITED_RANGE
            colorspace = BT709 if tagged else UNSPECIFIED
        elif before.name.startswith("yuvj") or (len(before.components) < 3 and not color_range):
            color_range = FULL_RANGE
        if colorspace == RGB_MATRIX and not after.is_rgb:
            colorspace = UNSPECIFIED
        if after.name.startswith("yuvj"):
            color_range = FULL_RANGE
        elif limited_range and color_range == FULL_RANGE:
            color_range = LIMITED_RANGE
        self.properties = replace(source, pixel_format=pixel_format, color_range=color_range, colorspace=colorspace)
        self._adds_curve = source.color_trc == LINEAR and holds_floats(before) and not holds_floats(after)
        if self._adds_curve:
            self.properties = replace(self.properties, color_trc=SRGB)
            (note or warn)(srgb.NOTE)
        self._source = source
        self._changes_range = source.color_range == FULL_RANGE and color_range == LIMITED_RANGE
        self._matrix_for_rgb = None if after.is_rgb else Colorspace.ITU709 if colorspace == BT709 else Colorspace.ITU601
        self._reformatter = VideoReformatter()
        self._warn = warn

    def __call__(self, frame: av.VideoFrame) -> av.VideoFrame:
        """Return the converted frame, or `frame` itself if it needs no conversion."""
        target = self.properties
        if self._adds_curve and holds_floats(frame.format):
            frame.make_writable()
            for view in components(frame)[: len(frame.format.components) - has_alpha(frame.format)]:
                view[...] = srgb.from_linear(view)
            frame.color_trc = SRGB
        matrix: int | None = self._matrix_for_rgb if frame.format.is_rgb else None
        own, wanted = (SCALER_MATRICES.get(each.colorspace) for each in (frame, target))
        if own and wanted and own != wanted:
            matrix = wanted
        has_other_range = frame.color_range and (frame.color_range == FULL_RANGE) != (
            self._source.color_range == FULL_RANGE
        )
        if (frame.width, frame.height) != (target.width, target.height):
            self._warn(f"the frame size changes midway; all frames are scaled to {target.width}x{target.height}")
        elif frame.format.name == target.pixel_format and not (
            self._changes_range or has_other_range or (own and matrix)
        ):
            return frame
        return self._reformatter.reformat(
            frame,
            target.width,
            target.height,
            target.pixel_format,
            dst_colorspace=matrix,
            dst_color_range=target.color_range or (LIMITED_RANGE if has_other_range else 0),
            interpolation=ACCURATE_SCALING,
            threads=SCALER_THREADS,
        )


def _warn_of_losses(before: av.VideoFormat, after: av.VideoFormat, warn: Warn) -> None:
    """Warn if a change of pixel format loses alpha, floats or bits."""
    if has_alpha(before) and not has_alpha(after):
        warn("the alpha channel is not kept; .mkv, .mov and .webm can hold it")
    if holds_floats(before) and not holds_floats(after):
        warn("floats become integers, and those beyond 0 to 1 are clipped; a .tif keeps them")
    elif bit_depth(after) < bit_depth(before):
        warn(f"{bit_depth(before)} bits are reduced to {bit_depth(after)}; .mkv can hold up to 16")
