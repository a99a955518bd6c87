"""Show a job's progress, warnings and notes on standard error."""

import sys
import time
from typing import Never

from tqdm import tqdm

from rtfilter.media.request import Observer

BAR_FORMAT = "{percentage:3.0f}%|{bar}| {desc}/{total} frames{postfix}, {remaining} left"
BAR_FORMAT_WITHOUT_TOTAL = "{desc} frames{postfix}, {elapsed} so far"


class Progress(Observer):
    """An observer that prints messages as they come, and shows a progress bar if standard error is a terminal."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: tqdm[Never] | None = None
        self._start = self._first_done = time.perf_counter()

    def expect(self, frames: int | None) -> None:
        """Open the progress bar."""
        if self._bar is None:  # For a folder, keep its count and ignore that of each file.
            bar_format = BAR_FORMAT if frames else BAR_FORMAT_WITHOUT_TOTAL
            self._bar = tqdm(desc="0", total=frames, bar_format=bar_format, postfix="? fps", disable=None, leave=False)

    def frame_progress(self, share: float) -> None:
        """Advance the bar by a part of a frame. It never goes back, though a picture's parts each report anew."""
        if self._bar is not None and self._bar.total:
            self._bar.update(max(min(self.frames + share, self._bar.total) - self._bar.n, 0))

    def frame_done(self, sigma: float | None) -> None:
        """Count a frame, and advance the bar."""
        super().frame_done(sigma)
        if self.frames == 1:
            self._first_done = time.perf_counter()
        if self._bar is not None:
            if self._bar.total:
                self._bar.total = max(self._bar.total, self.frames)  # The count was a guess.
            self._bar.set_postfix_str(f"{self._fps():.1f} fps", refresh=False)
            self._bar.set_description_str(str(self.frames), refresh=False)
            self._bar.update(self.frames - self._bar.n)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            tqdm.write(f"rtfilter: warning: {message}", file=sys.stderr)
        super().warn(message)

    def note(self, message: str) -> None:
        if message not in self.notes:
            tqdm.write(f"rtfilter: note: {message}", file=sys.stderr)
        super().note(message)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def summary(self) -> str:
        """Return one line with the number of frames, the time taken and the noise level."""
        seconds = time.perf_counter() - self._start
        work = f"1 frame in {seconds:.1f} s"
        if not self.frames:
            return "Nothing was left to do"
        if self.frames != 1:
            work = f"{self.frames} frames in {seconds:.1f} s ({self._fps():.1f} fps)"
        return f"Denoised {work}" + (f"; noise sigma {self.sigma:.4g}" if self.sigma is not None else "")

    def _fps(self) -> float:
        """Return the frames a second since the first was done, which leaves out opening the input and compiling."""
        return (self.frames - 1) / max(time.perf_counter() - self._first_done, 1e-9)
