"""Run one check of the element in a playing pipeline. This needs the system's Python, and the argument names it."""

import sys

import gi
import numpy as np

gi.require_version("Gst", "1.0")
from gi.repository import Gst  # noqa: E402

from rtfilter import Denoiser  # noqa: E402

Gst.init(None)
TIMEOUT = 200 * Gst.SECOND
FRAMES = np.random.default_rng(0).normal(60, 8, (20, 48, 64)).astype(np.uint8)


def caps_of(frame):
    return Gst.Caps.from_string(f"video/x-raw,format=GRAY8,width={frame.shape[1]},height={len(frame)},framerate=25/1")


class Pipeline:
    """The element between a source and a sink that Python drives."""

    def __init__(self, properties, source=""):
        self.whole = Gst.parse_launch(
            f"appsrc name=in format=time {source} ! rtfilter name=f {properties} "
            "! appsink name=out sync=false async=false"
        )
        self.source, self.element, self.sink = map(self.whole.get_by_name, ("in", "f", "out"))
        self.source.connect("seek-data", lambda *_: True)
        self.whole.set_state(Gst.State.PLAYING)

    def push(self, frames, first=0):
        for number, frame in enumerate(frames, first):
            buffer = Gst.Buffer.new_wrapped(frame.tobytes())
            buffer.pts, buffer.duration = number * Gst.SECOND // 25, Gst.SECOND // 25
            self.source.emit("push-sample", Gst.Sample.new(buffer, caps_of(frame), None, None))

    def expect(self, frames, first=0):
        for number, frame in enumerate(frames, first):
            sample = self.sink.emit("try-pull-sample", TIMEOUT)
            assert sample.get_caps().is_equal(caps_of(frame))
            buffer = sample.get_buffer()
            assert buffer.pts == number * Gst.SECOND // 25
            assert buffer.extract_dup(0, buffer.get_size()) == frame.tobytes()


def latency():
    pipeline = Pipeline("method=best", "is-live=true min-latency=1000")
    pipeline.push(FRAMES[:7])
    pipeline.expect(list(Denoiser("best").map(FRAMES[:7]))[:1])
    assert pipeline.sink.get_static_pad("sink").peer_query(query := Gst.Query.new_latency())
    assert query.parse_latency()[:2] == (True, 1000 + 6 * Gst.SECOND // 25)


def seek():
    pipeline = Pipeline("method=best", "stream-type=seekable")
    pipeline.push(FRAMES[:8])
    pipeline.expect(list(Denoiser("best").map(FRAMES))[:2])
    assert pipeline.whole.seek_simple(Gst.Format.TIME, Gst.SeekFlags.FLUSH, 0)
    pipeline.push(FRAMES[10:])
    pipeline.source.emit("end-of-stream")
    pipeline.expect(Denoiser("best").map(FRAMES[10:]))


def fields():
    pipeline = Pipeline("", "! capssetter caps=video/x-raw,interlace-mode=interleaved")
    pipeline.push(FRAMES[:4])
    for frame in Denoiser(interlaced=True).map(FRAMES[:4]):
        assert pipeline.sink.emit("try-pull-sample", TIMEOUT).get_buffer().extract_dup(0, frame.size) == frame.tobytes()


def new_caps():
    pipeline, smaller = Pipeline("method=best"), FRAMES[:4, :32, :32]
    pipeline.push([*FRAMES[:3], *smaller])
    pipeline.source.emit("end-of-stream")
    pipeline.expect([*Denoiser("best").map(FRAMES[:3]), *Denoiser("best").map(smaller)])


def properties():
    pipeline, denoiser = Pipeline(""), Denoiser()
    steps = (("strength", 0.5, 0.5), ("brighten", "2,5", 2.5), ("brighten", "Auto", "auto"), ("method", "Lee", None))
    for index, (name, value, setting) in enumerate(steps):
        pipeline.element.set_property(name, value)
        if setting:
            setattr(denoiser, name, setting)
        else:
            denoiser = Denoiser("lee", strength=0.5, brighten="auto")
        pipeline.push(frames := FRAMES[3 * index : 3 * index + 3], 3 * index)
        pipeline.expect(map(denoiser, frames), 3 * index)


def look():
    pipeline = Pipeline("white-balance=true sharpen=1 grain=0.2 chroma-strength=150% destripe=true")
    pipeline.push(FRAMES[:3])
    pipeline.expect(
        map(Denoiser(white_balance=True, sharpen=1, grain=0.2, chroma_strength=1.5, destripe=True), FRAMES[:3])
    )


def slip():
    pipeline, denoiser = Pipeline(""), Denoiser()
    for first in (0, 3):
        pipeline.push(FRAMES[first : first + 3], first)
        pipeline.expect(map(denoiser, FRAMES[first : first + 3]), first)
        pipeline.element.set_property("method", "bets")
    assert "bets" in pipeline.whole.get_bus().pop_filtered(Gst.MessageType.WARNING).parse_warning()[0].message
    assert pipeline.element.get_property("method") == "temporal"


globals()[sys.argv[1]]()
