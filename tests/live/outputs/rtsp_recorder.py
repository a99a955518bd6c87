"""Run GStreamer's RTSP server on loopback for a client that sends to it. This needs the system's Python.

The arguments are the port, and a pattern for the files to which the video of each connection is written as raw H.264.
"""

import itertools
import sys

import gi

gi.require_versions({"Gst": "1.0", "GstRtspServer": "1.0"})
from gi.repository import GLib, Gst, GstRtspServer  # noqa: E402

Gst.init(None)
port, pattern = sys.argv[1:]
numbers = itertools.count()
server, factory = GstRtspServer.RTSPServer(address="127.0.0.1", service=port), GstRtspServer.RTSPMediaFactory()
factory.set_transport_mode(GstRtspServer.RTSPTransportMode.RECORD)
factory.set_latency(100)
factory.set_launch(
    "( rtph264depay name=depay0 ! video/x-h264,stream-format=byte-stream "
    "! filesink name=file buffer-mode=unbuffered async=false )"
)
factory.connect(
    "media-configure",
    lambda _, media: media.get_element().get_by_name("file").set_property("location", pattern % next(numbers)),
)
server.get_mount_points().add_factory("/clean", factory)
server.attach(None)
print(server.get_bound_port(), flush=True)
GLib.MainLoop().run()
