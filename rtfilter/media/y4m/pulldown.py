"""The frame rate of film that is flagged to repeat some of its fields, which Y4M cannot do."""

import itertools
from contextlib import suppress
from fractions import Fraction

import av
import numpy as np

from rtfilter.media.video.description import Video

CODECS = ("mpeg2video", "h264", "vc1")  # those with such flags
FILM_RATES = (Fraction(24000, 1001), Fraction(24), Fraction(25))
PACKETS = 240  # several cycles of the slowest pulldown, from 24 to 25 frames a second
FIELD_TOLERANCE, RATE_TOLERANCE = 0.1, 0.01


def played_rate(video: Video) -> Fraction:
    """The rate at which all frames, evenly spaced, last as long as the video does."""
    stated, lengths = video.description.rate, _frame_lengths(video)
    if len(lengths) < 2 or not lengths.min():
        return stated
    fields = 2 * lengths / lengths.min()
    if np.abs(fields - fields.round()).max() > FIELD_TOLERANCE or set(fields.round()) != {2, 3}:
        return stated
    mean = 1 / lengths.mean()
    # A short video cannot tell 24 from 24000/1001, but its field rate can.
    coded = (video.stream and video.stream.codec_context.framerate) or stated
    alike = [rate for rate in FILM_RATES if rate == 25 or (rate.denominator == 1) == (coded.denominator == 1)]
    nearest = min(alike, key=lambda rate: abs(rate / mean - 1))
    return nearest if abs(nearest / mean - 1) < RATE_TOLERANCE else Fraction(mean).limit_denominator(1001)


def _frame_lengths(video: Video) -> np.ndarray:
    """In seconds, from the packets alone. Some containers time each frame, and others state how long it lasts."""
    if video.stream and video.stream.name in CODECS and video.origin and video.origin.path:
        with suppress(av.FFmpegError), video.origin.open() as container:
            stream = container.streams[video.stream.index]
            timed = ((p.pts, p.duration or 0) for p in container.demux(stream) if p.size)
            packets, unit = list(itertools.islice(timed, PACKETS)), float(stream.time_base or 0)
            if len({duration for _, duration in packets}) > 1 or any(pts is None for pts, _ in packets):
                return unit * np.array([duration for _, duration in packets])
            gaps = np.diff(sorted(pts or 0 for pts, _ in packets))
            return unit * gaps[: PACKETS - 16]  # reordered frames leave holes among the last
    return np.zeros(0)
