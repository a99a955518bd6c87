"""`best`: a second pass over the temporal filter's results, which also uses the frames that follow."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtfilter.core.images import Image
from rtfilter.temporal.averaging import FrameAverager
from rtfilter.temporal.background import Background, BackgroundAveraging, ForegroundDetection
from rtfilter.temporal.filter import TemporalFilter
from rtfilter.temporal.history import AHEAD, History, ReferenceFrame
from rtfilter.temporal.kalman import MAX_STRENGTH
from rtfilter.temporal.pyramid import INVALID_ABOVE
from rtfilter.temporal.stills import filter_still, has_room_for_blocks
from rtfilter.temporal.wiener import WienerFilter
from rtfilter.video.filter import Settings, VideoFilter
from rtfilter_kernels.engine.arguments import Slot

# In a still, the network counts some faint texture as noise, since the first pass could not keep it. Groups can.
ESTIMATED_SIGMA_SHARE = 0.9


class FirstPass(TemporalFilter):
    """The temporal filter without its background, which `best` puts after its second pass."""

    STAGES = tuple(stage for stage in TemporalFilter.STAGES if stage not in (ForegroundDetection, BackgroundAveraging))


class BestFilter(VideoFilter):
    """Filter each frame with the help of those before and after it.

    A `TemporalFilter` makes a first estimate of each frame, its pilot. Once the next frames have theirs, the noisy
    frames around one are aligned and averaged, and a Wiener filter that the pilots guide removes the noise left.
    A single picture has no other frames, so groups of its own similar blocks are filtered in their place.
    """

    delay = AHEAD
    has_memory, noise_left = True, TemporalFilter.noise_left

    def __init__(self, settings: Settings, first: Image) -> None:
        super().__init__(settings, first)
        self.first_pass = FirstPass(settings, first)
        self.threads = self.first_pass.threads
        self.plane_format = self.unrounded_format = self.first_pass.plane_format
        self.history = History(self.first_pass.planes, self.threads)
        self._averager: FrameAverager | None = None
        self._wiener_filters: list[WienerFilter] = []
        self._background: Background | None = None
        self._pictures: list[tuple[Slot, Slot, Slot]] = []
        self._frames_done = 0

    def accepts(self, image: Image) -> bool:
        return self.first_pass.accepts(image)

    def look_ahead(self, planes: Sequence[Image], strengths: Sequence[float]) -> None:
        if not self.first_pass.stages:
            self.first_pass.start(planes, planes)
        frame = self.history.allocate()
        self.first_pass(planes, frame.pilots, strengths)
        self.history.add(frame, self.first_pass.last_frame)

    def __call__(self, planes: Sequence[Image], outs: Sequence[Image], strengths: Sequence[float]) -> None:
        frames, centre = self.history.around(self._frames_done)
        strengths = [min(strength, MAX_STRENGTH) for strength in strengths]
        if self.history.is_single(self._frames_done) and has_room_for_blocks(outs):
            share = ESTIMATED_SIGMA_SHARE if isinstance(self.settings.noise, str) else 1
            filter_still(
                frames[centre], self.first_pass.planes, outs, [each * share for each in strengths], self.threads
            )
        else:
            self._filter_with_neighbours(frames, centre, outs, strengths)
        if self._averager:  # a photograph needs no background
            self._show_background(frames[centre], outs, ahead=len(frames) - 1 - centre)
        self._frames_done += 1
        self._restore_invalid_and_noiseless(planes, outs)

    def _filter_with_neighbours(
        self, frames: Sequence[ReferenceFrame], centre: int, outs: Sequence[Image], strengths: Sequence[float]
    ) -> None:
        if self._averager is None:
            self._averager = FrameAverager(self.first_pass.planes, frames[0], self.threads)
            planes = zip(self.first_pass.planes, self._averager.buffers, strict=True)
            self._wiener_filters = [WienerFilter(plane, buffers, self.threads) for plane, buffers in planes]
        for index, average in enumerate(self._averager.averages(frames, centre, strengths)):
            pilot, variances = frames[centre].pilots[index], frames[-1].pilot_variances[index]
            self._wiener_filters[index](average, len(frames), pilot, variances, outs[index])

    def _show_background(self, frame: ReferenceFrame, outs: Sequence[Image], ahead: int) -> None:
        pictures = list(zip(frame.noisy, outs, frame.pilot_variances, strict=True))
        if self._background is None:
            self._pictures = [(Slot(noisy), Slot(out), Slot(variances)) for noisy, out, variances in pictures]
            self._background = Background(self.first_pass.stages[0].context, self._pictures, may_sleep=False)
        for slot, array in zip(itertools.chain(*self._pictures), itertools.chain(*pictures), strict=True):
            slot.hold(array)
        if show := self._background.detect(frame.info, [frame.noise(plane)[0] for plane in range(len(outs))], ahead):
            show()

    def _restore_invalid_and_noiseless(self, planes: Sequence[Image], outs: Sequence[Image]) -> None:
        """Put back what must not change: invalid samples, and planes that the user has said have no noise."""
        given = [None] * len(outs) if isinstance(self.settings.noise, str) else self.settings.noise
        for plane, out, model in zip(planes, outs, given, strict=True):
            if getattr(model, "sigma", None) == 0:
                out[...] = plane
            elif plane.dtype.kind == "f":
                np.copyto(out, plane, where=~(np.abs(plane) < INVALID_ABOVE))

    @property
    def noise(self) -> tuple[Any, ...]:
        return self.first_pass.noise

    @property
    def sigma(self) -> float:
        return self.first_pass.sigma

    @property
    def sigma_maps(self) -> tuple[Image, ...]:
        return self.first_pass.sigma_maps
