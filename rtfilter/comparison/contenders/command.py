"""Run any command as a contender, through lossless Matroska files."""

import os
import shlex
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

from rtfilter.comparison.clip import Clip
from rtfilter.comparison.colours import retagged
from rtfilter.comparison.contenders import raw
from rtfilter.comparison.contenders.base import START_UP_RUNS, ContenderError, Result, run_program
from rtfilter.comparison.contenders.worker import LONG_CALL_SECONDS
from rtfilter.comparison.reading import read_files
from rtfilter.comparison.trial import Trial
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.frames.yuv import MATRIX_CODES

RATE = 25


class Command(NamedTuple):
    """A command's words, in which {input} and {output} stand for the files."""

    words: list[str]

    @classmethod
    def parse(cls, text: str) -> Self:
        if not ("{input}" in text and "{output}" in text):
            raise UsageError(f"command:{text} must name both {{input}} and {{output}}")
        try:
            return cls(shlex.split(text.replace("\\", "\\\\") if os.name == "nt" else text))
        except ValueError as error:
            raise UsageError(f"command:{text} cannot be split into words: {error}") from error

    def run(self, trial: Trial, timeout: float) -> Result:
        """Run the command. What it takes for one frame alone tells its start-up, which is left out."""
        count = len(trial.noisy.frames)
        result = self._apply(trial.noisy, timeout)
        if result.seconds <= LONG_CALL_SECONDS:  # a first run may compile, or fill a cache
            result = result._replace(seconds=self._apply(trial.noisy, timeout).seconds)
        if count > 1:
            with suppress(ContenderError):  # it may need more frames than one
                start_up = min(self._apply(trial.noisy[:1], timeout).seconds for _ in range(START_UP_RUNS))
                return result._replace(seconds=max(result.seconds - start_up, 0) * count / (count - 1))
        return result

    def _apply(self, clip: Clip, timeout: float) -> Result:
        if not raw.fits(clip):
            return raw.through_16_bits(clip, lambda stand_in: self._apply(stand_in, timeout))
        with tempfile.TemporaryDirectory() as folder:
            given, returned = Path(folder, "input.mkv"), Path(folder, "output.mkv")
            _write_ffv1(clip, given)
            words = [word.replace("{input}", str(given)).replace("{output}", str(returned)) for word in self.words]
            seconds = run_program(words, timeout, folder).seconds
            if not returned.exists():
                raise ContenderError("it wrote no {output}")
            try:
                result = read_files([returned], len(clip.frames) + 1, lambda _: None)[0]
            except RtfilterError as error:
                raise ContenderError(str(error).replace(str(returned), "{output}")) from error
        if len(clip.shape) < len(result.shape):  # grey that has come back as colour
            result = Clip([(image[..., 1],) for (image,) in result.as_rgb().frames], result.peak)
        if result.shape != clip.shape:
            raise ContenderError(f"it returned the shape {result.shape}, but was given {clip.shape}")
        return Result(retagged(result, clip), seconds)


def _write_ffv1(clip: Clip, path: Path) -> None:
    import av

    from rtfilter.frames.av_frames import fill
    from rtfilter.media.video.stream import FULL_RANGE, LIMITED_RANGE

    name, (height, width) = raw.pixel_format(clip), clip.shape[1:3]
    with av.open(str(path), "w") as container:
        stream = container.add_stream("ffv1", RATE, width=width, height=height)
        stream.pix_fmt = "bgr0" if name == "gbrp" else name  # FFV1 has 8-bit RGB only packed
        stream.codec_context.color_range = LIMITED_RANGE if clip.is_yuv and not clip.tags.full_range else FULL_RANGE
        if clip.is_yuv:
            stream.codec_context.colorspace = MATRIX_CODES[clip.tags.matrix][0]
        for index, images in enumerate(clip.frames):
            frame = av.VideoFrame(width, height, name)
            fill(frame, images)
            frame.pts = index
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
