"""Tell FFmpeg how to open a URL, and explain what it will not open. This module loads PyAV."""

import os
import re
from dataclasses import dataclass
from typing import Self

import av
import av.format
from av.container import InputContainer

from rtfilter.live.pipeline import SourceRefusedError
from rtfilter.live.tls import recognising_bad_certificates, verifying_options
from rtfilter.media.video.stream import VideoSource

OPEN_SECONDS = 10  # for a server to answer
SILENCE_SECONDS = 5  # without a byte, after which a stream counts as lost
PACKET_SECONDS = 30  # a playlist may rightly be silent for as long as its segments last
ANALYSIS_SECONDS = 1  # FFmpeg's own five delay the first picture
MAX_DECODERS = 4  # each further decoding thread holds a frame back
THROUGH_FFMPEG = "Let an ffmpeg that has it pass it on: ffmpeg -i URL -c copy -f matroska - | rtfilter live -"
_DASH_MANIFEST = re.compile(r"[^?#]*\.mpd([?#]|$)", re.IGNORECASE)


@dataclass(frozen=True)
class NetworkSource(VideoSource):
    """A video at a URL, which is opened with timeouts and a short start-up."""

    @classmethod
    def of_url(cls, url: str, name: str, *, verify_tls: bool) -> Self:
        silence = str(round(SILENCE_SECONDS * 1e6))
        # `reconnect` resumes a download of known length where it broke off.
        options = {"rw_timeout": silence, "analyzeduration": str(ANALYSIS_SECONDS * 10**6), "reconnect": "1"}
        options |= {"reconnect_delay_max": str(SILENCE_SECONDS)}
        options |= verifying_options() if verify_tls else {"tls_verify": "0"}
        scheme, _, rest = url.partition(":")
        if (scheme := scheme.lower()).startswith("rtsp"):  # FFmpeg knows a scheme only in lower case
            options |= {"timeout": silence, "rtsp_flags": "prefer_tcp"}
        threads = min(MAX_DECODERS, os.cpu_count() or 1)
        return cls(name, f"{scheme}:{rest}", None, options, (OPEN_SECONDS, PACKET_SECONDS), threads)

    def open(self) -> InputContainer:
        """Return the container. Raise BadCertificateError, or SourceRefusedError for what this FFmpeg cannot read."""
        url = str(self.url)
        try:
            with recognising_bad_certificates():
                return super().open()
        except av.ProtocolNotFoundError as error:
            protocol = url.partition(":")[0]
            raise SourceRefusedError(f"PyAV's FFmpeg has no protocol {protocol}. {THROUGH_FFMPEG}") from error
        except av.InvalidDataError as error:
            if _DASH_MANIFEST.match(url) and not av.format.ContainerFormat("dash").is_input:
                raise SourceRefusedError(f"PyAV's FFmpeg cannot read DASH. {THROUGH_FFMPEG}") from error
            raise
