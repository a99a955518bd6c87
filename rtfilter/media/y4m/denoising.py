"""Y4M to Y4M, with no library in between: each frame is read once, filtered and written."""

from rtfilter.core.rasters import ArrayFormat
from rtfilter.media import ends
from rtfilter.media.fields import FieldDenoiser
from rtfilter.media.overlap import read_ahead, write_behind
from rtfilter.media.request import Request
from rtfilter.media.y4m.stream import Y4mFrame, Y4mHeader, Y4mWriter
from rtfilter.video.later import Later, in_order

QUEUE_DEPTH = 2
# A buffer may be in either queue, or with the reader, the filter or the writer; one more is to spare.
BUFFERS = 2 * QUEUE_DEPTH + 4


def denoise_y4m(source: ends.End, destination: ends.End, request: Request) -> None:
    with ends.open_y4m_input(source) as reader, ends.open_y4m_output(destination, request.overwrite) as stream:
        writer, denoise = Y4mWriter(stream, reader.header), FieldDenoiser(request)
        request.observer.expect(reader.frame_count())

        def write(frame: Y4mFrame) -> None:
            writer.write(frame.planes, frame.parameters)

        with (
            read_ahead(reader.whole_frames(request.observer.warn, BUFFERS), QUEUE_DEPTH, may_stall=True) as frames,
            write_behind(write, QUEUE_DEPTH, may_stall=True) as send,
        ):
            for frame in in_order(_begun(frame, reader.header, denoise) for frame in frames):
                send(frame)
                request.observer.frame_done(denoise.first.sigma)


def _begun(frame: Y4mFrame, header: Y4mHeader, denoise: FieldDenoiser) -> Later[Y4mFrame]:
    denoise.note_interlacing(header.interlacing_of(frame.parameters) != "p")
    planes = denoise(frame.planes, ArrayFormat(bit_depth=header.bit_depth if header.bit_depth > 8 else None))
    return Later(lambda: frame._replace(planes=planes()), [planes])
