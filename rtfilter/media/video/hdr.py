"""Hand HDR metadata to the encoders. They would take it from a field that PyAV cannot set, so it goes as options."""

import struct

from rtfilter.media.video.description import Description

CHROMATICITY_UNITS, LUMINANCE_UNITS = 50_000, 10_000  # of SMPTE ST 2086, as x264 and x265 take them
PQ, HLG, BT2020 = 16, 18, 9  # FFmpeg's numbers for the two HDR transfer curves and their primaries
# x265 writes Dolby Vision only under a ceiling on the bit rate. This one, in kbit/s, is high enough not to bind.
DOLBY_VISION_CEILING = 160_000


def with_hdr_options(encoder: str, muxer: str, options: dict[str, str], video: Description) -> dict[str, str]:
    if encoder == "libsvtav1":
        parameters = {"mastering-display": _mastering_display(video, 1, 1), "content-light": _light_level(video)}
        return _with_parameters(options, "svtav1-params", parameters)
    display, light = _mastering_display(video), _light_level(video)
    if encoder == "libx264":
        return _with_parameters(options, "x264-params", {"mastering-display": display, "cll": light})
    if encoder != "libx265":
        return options
    parameters = {"master-display": display, "max-cll": light}
    if has_writable_dolby_vision(video) and muxer in ("mp4", "matroska"):  # Others lack the box that announces it.
        options = options | {"dolbyvision": "1"}
        parameters |= dict.fromkeys(("vbv-maxrate", "vbv-bufsize"), str(DOLBY_VISION_CEILING))
    if "A53_CC" in video.side_data:
        options = options | {"a53cc": "1"}
    return _with_parameters(options, "x265-params", parameters)


def has_writable_dolby_vision(video: Description) -> bool:
    """Profile 8, whose picture is plain HLG or HDR10, is the only one that can be written."""
    is_hdr = video.color_trc == HLG or (video.color_trc == PQ and _mastering_display(video) is not None)
    is_main_10 = video.pixel_format == "yuv420p10le" and video.color_primaries == BT2020
    return "DOVI_METADATA" in video.side_data and is_hdr and is_main_10


def _with_parameters(options: dict[str, str], key: str, parameters: dict[str, str | None]) -> dict[str, str]:
    parts = [options.get(key), *(f"{name}={value}" for name, value in parameters.items() if value)]
    return options | {key: ":".join(filter(None, parts))} if any(parts) else options


def _mastering_display(
    video: Description, colour_units: int = CHROMATICITY_UNITS, light_units: int = LUMINANCE_UNITS
) -> str | None:
    data = video.side_data.get("MASTERING_DISPLAY_METADATA")
    if not data:
        return None
    # AVMasteringDisplayMetadata: ratios for x and y of R, G, B and white, and least and most light; then two flags.
    *terms, has_primaries, has_luminance = struct.unpack_from("22i", data)
    if not (has_primaries and has_luminance and all(terms[1::2])):
        return None
    ratios = [numerator / denominator for numerator, denominator in zip(terms[::2], terms[1::2], strict=True)]
    rx, ry, gx, gy, bx, by, wx, wy = (_in_units(ratio, colour_units) for ratio in ratios[:8])
    least, most = (_in_units(ratio, light_units) for ratio in ratios[8:])
    return f"G({gx},{gy})B({bx},{by})R({rx},{ry})WP({wx},{wy})L({most},{least})"


def _in_units(ratio: float, units: int) -> str:
    return f"{ratio:.5f}" if units == 1 else str(round(ratio * units))


def _light_level(video: Description) -> str | None:
    data = video.side_data.get("CONTENT_LIGHT_LEVEL")
    return "{},{}".format(*struct.unpack_from("2I", data)) if data else None
