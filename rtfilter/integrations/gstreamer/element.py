"""The GStreamer element, which runs one Denoiser for each unbroken run of frames."""

import contextlib
from argparse import ArgumentTypeError
from collections import deque
from typing import Any

from gi.repository import GLib, GObject, Gst, GstVideo

from rtfilter import Denoiser
from rtfilter.errors import UsageError
from rtfilter.frames.light import Encoding
from rtfilter.frames.unpacking import Tagged
from rtfilter.frames.yuv import matrix_with_code
from rtfilter.integrations.gstreamer.buffers import FORMATS, RawFrame
from rtfilter.options import Option, options_of
from rtfilter.options.common import ADJUSTABLE, FilterConfig, adjust, make_denoiser, needs_new_denoiser

Gst.init(None)

CAPS = Gst.Caps.from_string(f"video/x-raw, format={{ {', '.join(FORMATS)} }}")
CHANGEABLE = GObject.ParamFlags.READWRITE | Gst.PARAM_MUTABLE_PLAYING
OPTIONS = {
    key: each
    for key, each in options_of(FilterConfig).items()
    if key.replace("-", "_") in ("method", "deflicker", *ADJUSTABLE)
}
MOST_NUMBER = 100.0  # GObject asks for a range; the Denoiser has each property's own
WOVEN = (GstVideo.VideoInterlaceMode.INTERLEAVED, GstVideo.VideoInterlaceMode.MIXED)  # two fields in each buffer
ASSUMED_FPS = 30  # for the latency of a stream that states no rate


def _described(key: str, option: Option) -> tuple[Any, ...]:
    """Return a property's type, label, description, any range, default and flags. What may be unset is text."""
    words, default = (key.capitalize(), option.help.replace("--", "")), option.default
    if isinstance(default, bool):
        return bool, *words, default, CHANGEABLE
    if isinstance(default, float):
        return float, *words, 0.0, MOST_NUMBER, default, CHANGEABLE
    return str, *words, "" if default is None else str(default), CHANGEABLE


PROPERTIES = {key: _described(key, option) for key, option in OPTIONS.items()}


class DenoiseElement(Gst.Element):
    """Denoise raw video. A method that looks ahead holds its frames back, and the element reports that as latency."""

    __gtype_name__ = "GstRtfilter"
    __gstmetadata__ = ("rtfilter", "Filter/Effect/Video", "Denoise video, with nothing to tune", "The rtfilter project")
    __gsttemplates__ = (
        Gst.PadTemplate.new("sink", Gst.PadDirection.SINK, Gst.PadPresence.ALWAYS, CAPS),
        Gst.PadTemplate.new("src", Gst.PadDirection.SRC, Gst.PadPresence.ALWAYS, CAPS),
    )
    __gproperties__ = PROPERTIES

    def __init__(self) -> None:
        super().__init__()
        self._settings: dict[str, Any] = {name: described[-2] for name, described in PROPERTIES.items()}
        self._info: GstVideo.VideoInfo | None = None
        self._denoiser: Denoiser | None = None
        self._config = FilterConfig()  # of that Denoiser
        self._encoding = Encoding()
        self._waiting: deque[RawFrame] = deque()
        self._sink, self._source = (
            Gst.Pad.new_from_template(each, each.name_template) for each in self.__gsttemplates__
        )
        self._sink.set_chain_function_full(self._on_buffer)
        self._sink.set_event_function_full(self._on_event)
        self._sink.set_query_function_full(self._on_query)
        self._source.set_query_function_full(self._on_query)
        for pad in (self._sink, self._source):
            self.add_pad(pad)

    def do_get_property(self, described: GObject.ParamSpec) -> Any:
        return self._settings[described.name]

    def do_set_property(self, described: GObject.ParamSpec, value: Any) -> None:
        """Note a new value, from any thread. It takes effect with the next frame."""
        settings = self._settings | {described.name: value}
        try:
            if self._denoiser:  # A slip must not end a running pipeline. Before that, the first frame reports it.
                make_denoiser(_config(settings))
        except UsageError as error:
            self.post_message(Gst.Message.new_warning(self, _as_glib_error(error), ""))
        else:
            self._settings = settings

    def do_change_state(self, transition: Gst.StateChange) -> Gst.StateChangeReturn:
        result = Gst.Element.do_change_state(self, transition)
        if transition == Gst.StateChange.PAUSED_TO_READY:
            self._forget()
        return result

    def _on_buffer(self, _pad: Gst.Pad, _parent: Gst.Element, buffer: Gst.Buffer) -> Gst.FlowReturn:
        if self._info is None:
            return Gst.FlowReturn.NOT_NEGOTIATED
        try:
            denoiser, frame = self._denoiser_for_settings(self._info), RawFrame(buffer, self._info)
            self._waiting.append(frame)
            return self._send(denoiser.push(Tagged(frame.samples(), self._encoding)))
        except Exception as error:  # the bindings would print it, and go on without the frame
            self.post_message(Gst.Message.new_error(self, _as_glib_error(error), ""))
            return Gst.FlowReturn.ERROR

    def _on_event(self, _pad: Gst.Pad, _parent: Gst.Element, event: Gst.Event) -> bool:
        """Send the frames that wait before an event that ends their run, and start afresh after it."""
        if event.type == Gst.EventType.FLUSH_STOP:
            self._forget()
        elif event.type in (Gst.EventType.EOS, Gst.EventType.SEGMENT, Gst.EventType.SEGMENT_DONE):
            self._finish()
        elif event.type == Gst.EventType.CAPS:
            info = GstVideo.VideoInfo.new_from_caps(event.parse_caps())
            if not (self._info and info.is_equal(self._info)):
                self._finish()
                self._info, self._encoding = info, _encoding_of(info.colorimetry)
        return self._source.push_event(event)

    def _on_query(self, pad: Gst.Pad, parent: Gst.Element, query: Gst.Query) -> bool:
        """Answer with the neighbour's caps, since frames keep their format, and with its latency plus our own."""
        other = self._sink if pad.direction == Gst.PadDirection.SRC else self._source
        if query.type == Gst.QueryType.CAPS:
            wanted = query.parse_caps()
            query.set_caps_result(other.peer_query_caps(wanted).intersect_full(CAPS, Gst.CapsIntersectMode.FIRST))
            return True
        if query.type == Gst.QueryType.LATENCY and pad.direction == Gst.PadDirection.SRC:
            if not other.peer_query(upstream := Gst.Query.new_latency()):
                return False
            (is_live, least, most), own = upstream.parse_latency(), self._latency()
            query.set_latency(is_live, least + own, most if most == Gst.CLOCK_TIME_NONE else most + own)
            return True
        return pad.query_default(parent, query)

    def _latency(self) -> int:
        """Return the nanoseconds for which frames are held back."""
        info = self._info
        seconds = info.fps_d / info.fps_n if info and info.fps_n else 1 / ASSUMED_FPS
        with contextlib.suppress(ValueError, UsageError):  # the next frame reports a wrong value
            return round(Denoiser(_config(self._settings).method).delay * seconds * Gst.SECOND)
        return 0

    def _denoiser_for_settings(self, info: GstVideo.VideoInfo) -> Denoiser:
        """Return the Denoiser with the present properties. Another method, or deflickering, needs a new one."""
        config, denoiser = _config(self._settings), self._denoiser
        if denoiser and not needs_new_denoiser(config, self._config):
            adjust(denoiser, config, self._config)
        else:
            delay = denoiser.delay if denoiser else 0
            self._finish()
            self._denoiser = denoiser = make_denoiser(
                config, channel_order="rgb", bit_depth=info.finfo.depth[0], interlaced=info.interlace_mode in WOVEN
            )
            if denoiser.delay != delay:
                self.post_message(Gst.Message.new_latency(self))
        self._config = config
        return denoiser

    def _send(self, results: list[Any]) -> Gst.FlowReturn:
        flow = Gst.FlowReturn.OK
        for result in results:
            frame = self._waiting.popleft()
            if flow == Gst.FlowReturn.OK:
                flow = self._source.push(frame.with_samples(result))
        return flow

    def _finish(self) -> None:
        """Send the frames that wait for later ones, and forget the past."""
        if self._denoiser:
            self._send(self._denoiser.flush())
        self._forget()

    def _forget(self) -> None:
        self._denoiser = None
        self._waiting.clear()


def _config(settings: dict[str, Any]) -> FilterConfig:
    """Return the properties as the filter's options. Text is read as a flag's is."""
    values = {}
    for key, value in ((key, value) for key, value in settings.items() if value not in ("", None)):
        try:
            values[key.replace("-", "_")] = OPTIONS[key].parse(value) if isinstance(value, str) else value
        except ArgumentTypeError as error:
            raise UsageError(f"{key}: {error}") from error
    return FilterConfig(**values)


def _encoding_of(colours: GstVideo.VideoColorimetry) -> Encoding:
    """Return what the caps say of a frame's light. GStreamer's first range is the full one."""
    matrix = matrix_with_code(GstVideo.video_color_matrix_to_iso(colours.matrix))
    return Encoding(
        {1: True, 2: False}.get(int(colours.range)), matrix, GstVideo.video_transfer_function_to_iso(colours.transfer)
    )


def _as_glib_error(error: Exception) -> GLib.Error:
    text = str(error) or type(error).__name__
    return GLib.Error.new_literal(Gst.library_error_quark(), text, Gst.LibraryError.SETTINGS)


GObject.type_register(DenoiseElement)
