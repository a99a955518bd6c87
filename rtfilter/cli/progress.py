"""Show a job's progress and warnings on standard error."""

import sys
import time
from typing import Never

from tqdm import tqdm

from rtfilter.media.request import Observer

LAYOUT = "{l_bar}{bar}| {n}/{total} frames{postfix}, {remaining} left"
ENDLESS_LAYOUT = "{n} frames{postfix}, {elapsed} so far"


class Progress(Observer):
    """A bar with fps and time left, on a terminal only; warnings as they come; a summary at the end."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: tqdm[Never] | None = None
        self._start = self._first_done = time.perf_counter()

    def expect(self, frames: int | None) -> None:
        if self._bar is None:  # A folder's count stands when each of its files gives its own.
            layout = LAYOUT if frames else ENDLESS_LAYOUT
            self._bar = tqdm(total=frames, bar_format=layout, postfix="? fps", disable=None, leave=False)

    def frame_done(self, sigma: float | None) -> None:
        super().frame_done(sigma)
        if self.frames == 1:
            self._first_done = time.perf_counter()
        if self._bar is not None:
            if self._bar.total:
                self._bar.total = max(self._bar.total, self.frames)  # The count was a guess.
            self._bar.set_postfix_str(f"{self._fps():.1f} fps", refresh=False)
            self._bar.update()

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            tqdm.write(f"rtfilter: warning: {message}", file=sys.stderr)
        super().warn(message)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def summary(self) -> str:
        seconds = time.perf_counter() - self._start
        work = f"1 frame in {seconds:.1f} s"
        if self.frames != 1:
            work = f"{self.frames} frames in {seconds:.1f} s ({self._fps():.1f} fps)"
        return f"Denoised {work}" + (f"; noise sigma {self.sigma:.4g}" if self.sigma is not None else "")

    def _fps(self) -> float:
        """Counted from the first frame, which also waits for the input and loads the filters."""
        return (self.frames - 1) / max(time.perf_counter() - self._first_done, 1e-9)
