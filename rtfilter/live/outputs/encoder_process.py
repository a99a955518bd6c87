"""A program that encodes 4:2:0 Y4M from standard input into the file on standard output, until the input ends.

Its argument is the file's extension. Run it, never import it: it loads PyAV.
"""

import signal
import sys
from dataclasses import replace
from typing import BinaryIO

import av
from av.video.reformatter import Colorspace

from rtfilter.errors import RtfilterError
from rtfilter.media.pipes import standard_input, standard_output
from rtfilter.media.video.containers import CONTAINERS, Container
from rtfilter.media.video.writer import VideoWriter
from rtfilter.media.y4m.as_video import video_from_y4m
from rtfilter.media.y4m.stream import Y4mReader


def encode(reader: Y4mReader, file: BinaryIO, container: Container) -> None:
    video = video_from_y4m(reader, _ignore)
    video = replace(video, description=replace(video.description, colorspace=Colorspace.ITU601))  # Y4M cannot say it
    with av.open(file, "w", format=container.muxer) as output:
        writer = VideoWriter(output, container, video, _ignore, live=True)
        for frame in video.items:
            writer.write(frame)
        writer.finish()


def _ignore(warning: str) -> None:
    """A last frame cut short by a kill, or chroma resampled for an odd size, is nothing that a user can mend."""


def main(extension: str) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager signals both processes; ours ends the input
    try:
        reader = Y4mReader(standard_input())
    except RtfilterError:
        return  # stopped before the first frame
    try:
        encode(reader, standard_output(), CONTAINERS[extension.lower()])
    except RtfilterError as error:
        sys.exit(str(error))
    except OSError as error:
        sys.exit(error.strerror)
    except av.FFmpegError as error:
        sys.exit(f"{extension} does not take this size or frame rate ({error.strerror}); try .mkv")


if __name__ == "__main__":
    main(sys.argv[1])
