"""The temporal filter: a motion-compensated Kalman filter on a Laplacian pyramid, run as a list of stages."""

from collections.abc import Sequence

import numpy as np

from rtfilter.core.images import Image
from rtfilter.core.levels import extremes, has_fixed_range, quiet_noise, range_around, value_range
from rtfilter.frames.planes import ChromaNoise, PlaneFormat
from rtfilter.noise.models import Additive, NoiseProfile
from rtfilter.temporal.background import BackgroundAveraging, ForegroundDetection
from rtfilter.temporal.config import Config, config_for
from rtfilter.temporal.hot_pixels import HotPixelRemoval
from rtfilter.temporal.kalman import KalmanFiltering
from rtfilter.temporal.motion import MotionCompensation
from rtfilter.temporal.network import load_weights
from rtfilter.temporal.noise_estimation import NoiseEstimation
from rtfilter.temporal.plane import Plane
from rtfilter.temporal.pyramid import PyramidBuilding
from rtfilter.temporal.scene import SceneDetection
from rtfilter.temporal.stage import FrameInfo, Stage, StageContext
from rtfilter.video.filter import Settings, VideoFilter
from rtfilter_kernels.temporal.pyramid import WHITE
from rtfilter_kernels.threads.pool import thread_count

FLOAT_STEP = WHITE / 65535  # floats have no quantisation step, so they are given that of 16 bits
RANGE_SLACK = 2  # A frame that lies so many ranges beyond the working range needs a new one, which costs the history.
# So does a frame whose own range is a smaller share of the working range, as when the light goes off.
LEAST_RANGE_SHARE = 1 / 8
# The least noise, in working units, at which the rounding of int16 costs about a tenth of a decibel or less: one 8-bit
# level. If the noise falls below the second figure, the filter starts afresh in floats.
INT16_NOISE, LEAST_INT16_NOISE = 64, 40
COLOUR_PLANES = 3  # Y, U and V; any other number of planes are channels of one kind


class TemporalFilter(VideoFilter):
    """Filter each frame with the help of those before it. This is each of the STEPS, and `best`'s first pass.

    Samples are brought to working units, in which black is 0 and white is WHITE, and then go through the STAGES.
    """

    STAGES: Sequence[type[Stage]] = (
        PyramidBuilding,
        MotionCompensation,
        SceneDetection,
        NoiseEstimation,
        HotPixelRemoval,
        ForegroundDetection,
        KalmanFiltering,
        BackgroundAveraging,
    )
    has_memory, noise_left = True, 0.25

    def __init__(self, settings: Settings, first: Image) -> None:
        super().__init__(settings, first)
        if any(isinstance(model, Additive) and abs(model.mean) > 1e-12 for model in settings.noise):
            raise ValueError(f"{settings.method} needs noise with a mean of 0, not {settings.noise}")
        self.config, self._shape = config_for(settings.method, first.shape), first.shape
        self._running: Config | None = None  # of a lighter method that it has stepped to
        self.threads = thread_count(settings.threads, first.shape[0] * first.shape[1], self.config.pixels_per_thread)
        self._black, self._span = self.working_range(first)
        self._gain = WHITE / self._span
        self._range_is_fixed = has_fixed_range(first, settings.bit_depth)
        self._step = self._gain if first.dtype.kind == "u" else FLOAT_STEP
        self._is_narrowed = not self._range_is_fixed and self.noise_hides_int16(first)
        if self._is_narrowed:
            self._step = max(self._step, 1.0)
        if self.config.takes_uint8 and first.dtype == np.uint8 and first.ndim == 2:
            self.plane_format = None
        else:  # in a fixed range, int16 is at least four bits finer than the frame
            dtype = np.int16 if self._range_is_fixed or self._is_narrowed else np.float32
            self.plane_format = PlaneFormat(np.dtype(dtype), self._black, self._gain)
        self.unrounded_format = self.plane_format
        self.weights = load_weights()
        self.planes: list[Plane] = []
        self.stages: list[Stage] = []
        self.last_frame = FrameInfo((), self.config)

    @classmethod
    def subsamples_chroma(cls, method: str, image: Image) -> bool:
        return image.dtype == np.uint8 and config_for(method, image.shape).subsample_chroma

    def working_range(self, first: Image) -> tuple[float, float]:
        """Return black, and the distance from there to white, in the frame's own units."""
        return value_range(first, self.settings.bit_depth)

    def noise_hides_int16(self, first: Image) -> bool:
        """Return whether deep frames like this one can be filtered in int16, which takes half the time of floats."""
        highest = 2 ** (self.settings.bit_depth or 16) - 1
        holds_all = first.dtype.kind == "u" and (self._black, self._span) == (0, highest)
        return holds_all and quiet_noise(first) * self._gain >= INT16_NOISE

    def accepts(self, image: Image) -> bool:
        if self._range_is_fixed:
            return True
        if self._is_narrowed and 0 < quiet_noise(image) * self._gain < LEAST_INT16_NOISE:
            return False
        low, high = extremes(image)
        slack = RANGE_SLACK * self._span
        inside = self._black - slack < low and high < self._black + self._span + slack
        return inside and range_around(low, high, unsigned=image.dtype.kind == "u")[1] > LEAST_RANGE_SHARE * self._span

    def step_to(self, method: str) -> None:
        self._running = None if method == self.settings.method else config_for(method, self._shape)

    def __call__(self, planes: Sequence[Image], outs: Sequence[Image], strengths: Sequence[float]) -> None:
        if not self.stages:
            self.start(planes, outs)
        has_switched = outs[0].dtype != self.planes[0].out.array.dtype  # between bytes and fixed point
        for plane, source, out in zip(self.planes, planes, outs, strict=True):
            plane.frame.hold(source)
            plane.out.hold(out)
        self.last_frame = FrameInfo(strengths, self._running or self.config)
        for stage in self.stages:
            if has_switched:
                stage.rebind()
            stage(self.last_frame)

    def start(self, sources: Sequence[Image], outs: Sequence[Image]) -> None:
        """Allocate the planes and build the stages, for sources and results of these shapes and dtypes."""
        for source, out in zip(sources, outs, strict=True):
            luma = self.planes[0] if self.planes and len(sources) == COLOUR_PLANES else None
            weights = self.weights.chroma if luma else self.weights.luma
            self.planes.append(Plane(source, out, luma, weights, self.threads))
        given = [(model.sigma * self._gain) ** 2 for model in self.settings.noise if isinstance(model, Additive)]
        context = StageContext(
            planes=self.planes,
            config=self.config,
            threads=self.threads,
            step=self._step,
            estimate_every=self.settings.estimate_every,
            given_variances=given or None,
        )
        self.stages = [stage(context) for stage in self.STAGES]

    @property
    def noise(self) -> tuple[NoiseProfile, ...]:
        return tuple(plane.noise.profile(self._black, self._gain) for plane in self.planes)

    @property
    def sigma(self) -> float:
        return self.planes[0].noise.sigma / self._gain

    @property
    def sigma_maps(self) -> tuple[Image, ...]:
        return tuple(plane.noise.sigmas / self._gain for plane in self.planes)

    def chroma_noise(self) -> ChromaNoise:
        return ChromaNoise([plane.maps[0] for plane in self.planes], self.planes[1].parameters)
