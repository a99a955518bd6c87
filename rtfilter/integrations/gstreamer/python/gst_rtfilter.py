"""Register the element with GStreamer, whose Python loader imports every file in this folder."""

import gi

gi.require_versions({"Gst": "1.0", "GstVideo": "1.0"})
from gi.repository import Gst  # noqa: E402

from rtfilter.integrations.gstreamer.element import DenoiseElement  # noqa: E402

__gstelementfactory__ = ("rtfilter", Gst.Rank.NONE, DenoiseElement)
