"""A VapourSynth filter: `clean = denoise(clip)`.

VapourSynth asks for frames in any order, but a Denoiser needs them in sequence. So the filter reads its source in order
itself, and keeps the latest results for the requests that come late.
"""

import threading
from collections import deque
from typing import Any

import numpy as np

from rtfilter import Denoiser
from rtfilter.frames.light import Encoding
from rtfilter.frames.unpacking import Tagged
from rtfilter.frames.yuv import matrix_with_code

try:
    import vapoursynth as vs
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "this filter needs VapourSynth: pip install vapoursynth (Python 3.12 or later)"
    ) from error

RUN_IN = 32  # frames at least are filtered before the first that is wanted after a seek, so that it is as clean
RUN_ALIGNMENT = 32  # A run starts at a multiple of this, so that seeks to nearby frames mostly give the same results.
LOOK_BACK = 16  # frames before a requested one that a later filter may go on to ask for
KEPT_FOR_EACH_THREAD = 2  # results, for requests that overtake each other
NOTED_REQUESTS = 1024  # more than are ever under way


def denoise(clip: vs.VideoNode, method: str = "temporal", **options: Any) -> vs.VideoNode:
    """Return the clip denoised, in its own format and with its frame properties. `options` are those of `Denoiser`."""
    if not isinstance(clip, vs.VideoNode):
        raise TypeError(f"clip must be a VapourSynth video clip, not {type(clip).__name__}")
    if not (clip.format and clip.format.color_family != vs.UNDEFINED and clip.width):
        raise ValueError("the clip's format or size varies; resize it to one first")
    if clip.format.sample_type == vs.INTEGER and clip.format.bytes_per_sample == 2:
        options = {"bit_depth": clip.format.bits_per_sample} | options
    options["channel_order"] = "rgb"
    if options.get("interlaced") is None:
        with clip.get_frame(0) as first:
            options["interlaced"] = bool(first.props.get("_FieldBased"))
    sequence = _Sequence(clip, Denoiser(method, **options))
    modified = clip.std.ModifyFrame(clip, sequence.modify)

    def on_request(n: int) -> vs.VideoNode:
        sequence.requests.append(n)
        return modified

    return clip.std.FrameEval(on_request)


class _Sequence:
    """Filter a clip's frames in order, whatever the order in which their results are asked for."""

    def __init__(self, clip: vs.VideoNode, denoiser: Denoiser) -> None:
        self.requests: deque[int] = deque(maxlen=NOTED_REQUESTS)  # noted as they are made, which is still in order
        self._clip = clip
        self._denoiser = denoiser
        self._is_rgb = clip.format.color_family == vs.RGB
        self._results: dict[int, Any] = {}  # by frame number, oldest first
        self._next_source = self._next_result = 0
        self._lock = threading.Lock()

    def modify(self, n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        """Return a copy of frame `n` with its denoised samples. VapourSynth passes the arguments by these names."""
        with self._lock:
            result = self._result(n)
        frame = f.copy()
        for index, plane in enumerate(np.moveaxis(result, 2, 0) if self._is_rgb else result):
            np.asarray(frame[index])[...] = plane
        return frame

    def _result(self, number: int) -> Any:
        kept = LOOK_BACK + KEPT_FOR_EACH_THREAD * vs.core.num_threads
        # The earliest request decides where a run starts, and not the thread that gets here first.
        first = min((each for each in self.requests.copy() if number - kept <= each <= number), default=number)
        start = max(first - LOOK_BACK - RUN_IN, 0) // RUN_ALIGNMENT * RUN_ALIGNMENT
        if number not in self._results and not start <= self._next_result <= number:
            self._restart(start)
        try:
            while number not in self._results:
                self._advance()
                while len(self._results) > kept + self._denoiser.delay:
                    del self._results[next(iter(self._results))]
        except BaseException:
            self._restart(0)
            raise
        return self._results[number]

    def _restart(self, start: int) -> None:
        self._denoiser.reset()
        self._results.clear()
        self._next_source = self._next_result = start

    def _advance(self) -> None:
        """Give the Denoiser the next frame, or flush it after the last, and keep what it returns."""
        if self._next_source < self._clip.num_frames:
            with self._clip.get_frame(self._next_source) as frame:
                planes = tuple(np.array(frame[index]) for index in range(frame.format.num_planes))
                tags = frame.props
                full_range = {0: True, 1: False}.get(tags.get("_ColorRange"))
                encoding = Encoding(full_range, matrix_with_code(tags.get("_Matrix", 2)), int(tags.get("_Transfer", 2)))
            self._next_source += 1
            results = self._denoiser.push(Tagged(np.dstack(planes) if self._is_rgb else planes, encoding))
        else:
            results = self._denoiser.flush()
        for result in results:
            self._results[self._next_result] = result
            self._next_result += 1
