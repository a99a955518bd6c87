"""A program that encodes 4:2:0 Y4M from standard input into the file on standard output, until the input ends.

Its argument is the file's extension. Run it, never import it: it loads PyAV.
"""

import signal
import sys
from typing import BinaryIO

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace

from rtfilter.errors import RtfilterError
from rtfilter.media.containers import CONTAINERS, Container
from rtfilter.media.encoders import choose_encoder
from rtfilter.media.pipes import standard_input, standard_output
from rtfilter.media.y4m import Y4mFrame, Y4mHeader, Y4mReader

KEY_FRAME_SECONDS = 2  # a file that is never finished can be played up to about its last key frame
# A plain MP4 cannot be played until it is finished. This one is written in fragments, and made plain at the end.
FRAGMENTED = {"movflags": "hybrid_fragmented+frag_keyframe+delay_moov"}
MUXER_OPTIONS = {"mp4": FRAGMENTED, "mov": FRAGMENTED, "3gp": FRAGMENTED}


def encode(reader: Y4mReader, file: BinaryIO, container: Container) -> None:
    header = reader.header
    encoder = choose_encoder(container, "yuv420p", header.width, header.height, live=True)
    options = {"flush_packets": "1"} | MUXER_OPTIONS.get(container.muxer, {})
    with av.open(file, "w", format=container.muxer, container_options=options) as output:
        stream = encoder.add_stream(output, header.rate, 1 / header.rate)
        stream.codec_context.gop_size = max(1, round(KEY_FRAME_SECONDS * header.rate))
        stream.codec_context.colorspace = Colorspace.ITU601
        stream.codec_context.color_range = ColorRange.MPEG
        for index, frame in enumerate(reader.frames()):
            output.mux(stream.encode(_video_frame(frame, header, index)))
        output.mux(stream.encode())


def _video_frame(frame: Y4mFrame, header: Y4mHeader, index: int) -> av.VideoFrame:
    video_frame = av.VideoFrame(header.width, header.height, "yuv420p")
    for target, plane in zip(video_frame.planes, frame.planes, strict=True):
        padded_rows = np.asarray(memoryview(target)).reshape(-1, target.line_size)
        padded_rows[: target.height, : target.width] = plane
    video_frame.pts, video_frame.time_base, video_frame.duration = index, 1 / header.rate, 1
    return video_frame


def main(extension: str) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager signals both processes; ours ends the input
    try:
        reader = Y4mReader(standard_input())
    except RtfilterError:
        return  # stopped before the first frame
    try:
        encode(reader, standard_output(), CONTAINERS[extension.lower()])
    except OSError as error:
        sys.exit(error.strerror)
    except av.FFmpegError as error:
        sys.exit(f"{extension} does not take this size or frame rate ({error.strerror}); try .mkv")


if __name__ == "__main__":
    main(sys.argv[1])
