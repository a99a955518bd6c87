"""Y4M to Y4M, with no library in between: each frame is read once, filtered and written."""

from rtfilter.core.rasters import ArrayFormat
from rtfilter.media import ends
from rtfilter.media.denoising import Picture, denoise_items
from rtfilter.media.overlap import read_ahead, write_behind
from rtfilter.media.request import Request
from rtfilter.media.y4m.stream import Y4mFrame, Y4mWriter

QUEUE_DEPTH = 2
# A buffer may be in either queue, or with the reader, the filter or the writer; one more is to spare.
BUFFERS = 2 * QUEUE_DEPTH + 4


def denoise_y4m(source: ends.End, destination: ends.End, request: Request) -> None:
    with ends.open_y4m_input(source) as reader, ends.open_y4m_output(destination, request.overwrite) as stream:
        header = reader.header
        writer = Y4mWriter(stream, header)
        array_format = ArrayFormat(bit_depth=header.bit_depth if header.bit_depth > 8 else None)
        request.observer.expect(reader.frame_count())

        def picture_of(frame: Y4mFrame) -> Picture:
            interlaced = header.interlacing_of(frame.parameters) != "p"
            return Picture(frame.planes, interlaced=interlaced, array_format=array_format)

        def write(frame: Y4mFrame) -> None:
            writer.write(frame.planes, frame.parameters)

        with (
            read_ahead(reader.whole_frames(request.observer.warn, BUFFERS), QUEUE_DEPTH, may_stall=True) as frames,
            write_behind(write, QUEUE_DEPTH, may_stall=True) as send,
        ):
            for frame, planes in denoise_items(frames, picture_of, request):
                send(frame._replace(planes=planes))
