"""`temporal` and `motion`: the units that they work in, and their stages."""

from collections.abc import Sequence

import numpy as np

from rtfilter.core.images import Image
from rtfilter.core.levels import extremes, has_fixed_range, range_around, value_range
from rtfilter.noise.models import Additive
from rtfilter.noise.profile import NoiseProfile
from rtfilter.noise.weights import shipped
from rtfilter.video.stream import Settings, Stream, Units
from rtfilter.video.temporal.compensation import Compensation
from rtfilter.video.temporal.filtering import DctFiltering, Filtering
from rtfilter.video.temporal.mapping import Mapping
from rtfilter.video.temporal.plane import LARGE_PICTURE, Plane
from rtfilter.video.temporal.pyramids import Pyramids
from rtfilter.video.temporal.sparks import Sparks
from rtfilter.video.temporal.stage import Setup, Stage, Turn
from rtfilter.video.temporal.watch import Watch
from rtfilter_kernels.temporal.pyramid import WHITE

FINEST_STEP = WHITE / 65535  # stands for the step between levels of floats
OUTGROWN = 2  # ranges: a frame that lies this far beyond ours needs new units, which costs the history
COLOUR_PLANES = 3  # Y, U and V; any other number are channels of one kind


class TemporalStream(Stream):
    STAGES: Sequence[type[Stage]] = (Pyramids, Compensation, Watch, Mapping, Sparks, Filtering)
    pixels_a_thread = LARGE_PICTURE  # below this, waking a second thread several times a frame wastes processor time
    reads_bytes = True  # whether 8-bit planes can be used as they are
    halves_chroma = True  # of large frames of 8-bit colour

    def __init__(self, settings: Settings, first: Image) -> None:
        super().__init__(settings, first)
        if any(isinstance(model, Additive) and abs(model.mean) > 1e-12 for model in settings.noise):
            raise ValueError(f"{settings.method} needs noise with a mean of 0, not {settings.noise}")
        self._black, self._span = self.range_of(first)
        self._gain = WHITE / self._span
        self._range_is_known = has_fixed_range(first, settings.bit_depth)
        self._step = self._gain if first.dtype.kind == "u" else FINEST_STEP
        if settings.fine or not (self.reads_bytes and first.dtype == np.uint8 and first.ndim == 2):
            state = np.int16 if self._range_is_known else np.float32  # int16 is then at least four bits finer
            self.units = Units(np.dtype(state), self._black, self._gain)
        self.weights = shipped()
        self.planes: list[Plane] = []
        self.stages: list[Stage] = []
        self.turn = Turn(1.0)

    def range_of(self, first: Image) -> tuple[float, float]:
        return value_range(first, self.settings.bit_depth)

    @property
    def noise(self) -> tuple[NoiseProfile, ...]:
        return tuple(plane.noise.profile(self._black, self._gain) for plane in self.planes)

    @property
    def sigma(self) -> float:
        return self.planes[0].noise.sigma / self._gain

    @property
    def sigma_maps(self) -> tuple[Image, ...]:
        """Each plane's sigma in each region, in the frame's own units."""
        return tuple(plane.noise.sigmas / self._gain for plane in self.planes)

    def suits(self, image: Image) -> bool:
        if self._range_is_known:
            return True
        (low, high), slack = extremes(image), OUTGROWN * self._span
        inside = self._black - slack < low and high < self._black + self._span + slack
        return inside and range_around(low, high, unsigned=image.dtype.kind == "u")[1] > self._span / 1e4

    def __call__(self, planes: Sequence[Image], outs: Sequence[Image], strength: float) -> None:
        if not self.stages:
            self.start(planes, outs)
        for plane, source, out in zip(self.planes, planes, outs, strict=True):
            plane.frame.hold(source)
            plane.out.hold(out)
        self.turn = Turn(strength)
        for stage in self.stages:
            stage(self.turn)

    def start(self, sources: Sequence[Image], outs: Sequence[Image]) -> None:
        for source, out in zip(sources, outs, strict=True):
            luma = self.planes[0] if self.planes and len(sources) == COLOUR_PLANES else None
            models = self.weights.chroma if luma else self.weights.luma
            self.planes.append(Plane(source, out, luma, models, self.threads, large=sources[0].size > LARGE_PICTURE))
        given = [(model.sigma * self._gain) ** 2 for model in self.settings.noise if isinstance(model, Additive)]
        setup = Setup(self.planes, self.threads, self._step, self.settings.estimate_every, given or None)
        self.stages = [stage(setup) for stage in self.STAGES]


class MotionStream(TemporalStream):
    STAGES = (Pyramids, Compensation, Watch, Mapping, Sparks, DctFiltering)
    pixels_a_thread = Stream.pixels_a_thread
    halves_chroma = False
