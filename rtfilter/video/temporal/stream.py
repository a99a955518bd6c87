"""The steps that `temporal` takes on each frame."""

from collections.abc import Sequence

import numpy as np

from rtfilter.core.images import Image, typical_level
from rtfilter.core.levels import value_range
from rtfilter.noise.models import Additive
from rtfilter.noise.profile import NoiseProfile
from rtfilter.video.stream import Settings, Stream, Units
from rtfilter.video.temporal.follower import NoiseFollower
from rtfilter.video.temporal.plane import BANDS, LARGE_PICTURE, PlaneState
from rtfilter.video.temporal.watch import Event, Watch
from rtfilter_kernels.engine.pool import Job, merge_small, run, side_by_side
from rtfilter_kernels.temporal.kalman import WHITE, Gains

DRIFT = 0.005  # caps the memory at some 15 frames, so that the faintest change still comes through
USUAL_GAINS = Gains(DRIFT, trust=1.0, smoothing=1.0)
GAINS_AFTER = {Event.CUT: USUAL_GAINS._replace(drift=1e6), Event.REPEAT: USUAL_GAINS._replace(trust=0.0)}
SMOOTHING = (1.05, 0.9, 0.9, 0.9, 0.9)  # by band; coarse bands are measured a little high, having more picture in them

NARROW_BITS = 10  # int16 state is at least four bits finer than pixels up to this depth
FLAT = 0.03  # of a squared step between levels: well under what rounding alone leaves
FINEST_STEP = WHITE / 65535  # stands for the step between levels of floats
OUTLANDISH = 1e4 * WHITE  # a sample this far out is a marker for missing data, and its square would swamp the sums
OUTGROWN = 0.5  # of the range: a frame that lies this far beyond it needs new units


class TemporalStream(Stream):
    pixels_a_thread = LARGE_PICTURE  # below this, waking a second thread several times a frame wastes processor time
    reads_bytes = True  # whether 8-bit planes can be used as they are

    def __init__(self, settings: Settings, first: Image) -> None:
        super().__init__(settings, first)
        if any(isinstance(model, Additive) and abs(model.mean) > 1e-12 for model in settings.noise):
            raise ValueError(f"{settings.method} needs noise with a mean of 0, not {settings.noise}")
        self._black, self._span = value_range(first, settings.bit_depth)
        self._gain = WHITE / self._span
        self._range_is_known = first.dtype == np.uint8 or settings.bit_depth is not None
        self._step = self._gain if first.dtype.kind == "u" else FINEST_STEP
        if not (self.reads_bytes and first.dtype == np.uint8 and first.ndim == 2):
            narrow = self._range_is_known and self._span < 2**NARROW_BITS
            self.units = Units(np.dtype(np.int16 if narrow else np.float32), self._black, self._gain)
        self._planes: list[PlaneState] = []
        self._followers: list[NoiseFollower] = []
        self._chains: dict[tuple[int, Gains], tuple[Job, list[Job]]] = {}

    @property
    def noise(self) -> tuple[NoiseProfile, ...]:
        return tuple(follower.profile(self._black, self._gain) for follower in self._followers)

    @property
    def sigma(self) -> float:
        return self._followers[0].profile(self._black, self._gain).sigma

    def suits(self, image: Image) -> bool:
        if self._range_is_known:
            return True
        black, span = value_range(image)
        slack = OUTGROWN * self._span
        return (
            self._black - slack < black and black + span < self._black + self._span + slack and span > self._span / 1e4
        )

    def __call__(self, planes: Sequence[Image], outs: Sequence[Image], strength: float) -> None:
        if not self._planes:
            self._start(planes, outs)
        self._build_pyramids(planes)
        event = self._watch.look(self._followers[0].variances)
        if event is not Event.REPEAT:
            self._follow_noise(event)
        for follower in self._followers:
            follower.hand_over(strength)
        gains = GAINS_AFTER.get(event, USUAL_GAINS)
        chains = (self._chain(plane, out, gains) for plane, out in zip(self._planes, outs, strict=True))
        self._filter(side_by_side(chains), event)
        for follower, plane, out in zip(self._followers, planes, outs, strict=True):
            if follower.silent:  # with no noise, not even rounding may change a sample
                out[...] = plane

    def _start(self, planes: Sequence[Image], outs: Sequence[Image]) -> None:
        # Luma goes as many levels deeper as chroma is narrower, to give it its brightness.
        deeper = round(np.log2(max(planes[0].shape[1] / plane.shape[1] for plane in planes)))
        luma = PlaneState(planes[0], None, self.threads, BANDS + deeper)
        self._planes = [luma, *(PlaneState(plane, luma, self.threads) for plane in planes[1:])]
        flat, noise, every = FLAT * self._step**2, self.settings.noise, self.settings.estimate_every
        self._watch = Watch(self._planes, flat)
        if len(planes) > 1 and planes[1].size == planes[0].size:  # compile now, even if this picture is a small sample
            self._planes[1].fine_chroma_job(outs[1])
        for index, plane in enumerate(self._planes):
            model, turn = None if isinstance(noise, str) else noise[index], index * every // len(planes)
            given = (model.sigma * self._gain) ** 2 if isinstance(model, Additive) else None
            self._followers.append(NoiseFollower(plane, flat, every, turn, given))

    def _build_pyramids(self, planes: Sequence[Image]) -> None:
        chains = [state.take(plane) for state, plane in zip(self._planes, planes, strict=True)]
        run(side_by_side(chains), self.threads)
        for state, plane, jobs in zip(self._planes, planes, chains, strict=True):
            if plane.dtype.kind == "f" and not np.abs(state.levels[BANDS]).max() < OUTLANDISH:
                _fill_invalid(plane)
                run(jobs, self.threads)

    def _follow_noise(self, event: Event) -> None:
        if event is not Event.NOTHING:
            for follower in self._followers:
                follower.upset(cut=event is Event.CUT)
        run([job for follower in self._followers for job in follower.jobs()], self.threads)
        luma, *chroma = self._followers
        luma.update()
        for follower in chroma:
            follower.update(luma)

    def _filter(self, jobs: Sequence[Job], event: Event) -> None:
        run(jobs, self.threads)
        for plane in self._planes:
            plane.swap_estimates()
            plane.swap_variances()

    def _chain(self, plane: PlaneState, out: Image, gains: Gains) -> list[Job]:
        # Making jobs takes time, and they depend only on the gains and on which of the two states is current.
        key = (id(plane.variances), gains)
        if key not in self._chains:
            bands = [
                self._band_jobs(plane, band, plane.filtered.get(band, out), gains) for band in reversed(range(BANDS))
            ]
            self._chains[key] = bands[-1][0], merge_small([job for jobs in bands for job in jobs])
        # Those for a cut or a repeat are not kept, or they would hold on to that frame.
        finest, chain = self._chains[key] if gains == USUAL_GAINS else self._chains.pop(key)
        if not self.units:  # the caller's own planes, which are new on every frame
            finest.rebind(plane.levels[0], out)
        return chain

    def _band_jobs(self, plane: PlaneState, band: int, target: Image, gains: Gains) -> list[Job]:
        if band == 0 and plane is not self._planes[0] and target.size == self._planes[0].levels[0].size > LARGE_PICTURE:
            return [plane.fine_chroma_job(target)]
        return [plane.filter_job(band, gains._replace(smoothing=SMOOTHING[band]), target)]


def _fill_invalid(plane: Image) -> None:
    """Stand in for invalid samples with the mean of their valid neighbours. The frame keeps its own."""
    valid = np.abs(plane) < OUTLANDISH
    plane[~valid] = np.nan
    totals, counts = (np.pad(part, 1, mode="reflect") for part in (np.nan_to_num(plane), valid.astype(np.uint8)))
    ys, xs = np.nonzero(~valid)
    total, count = (sum(part[ys + i, xs + j] for i, j in np.ndindex(3, 3)) for part in (totals, counts))
    plane[ys, xs] = np.where(count, total / np.maximum(count, 1), typical_level(plane))
