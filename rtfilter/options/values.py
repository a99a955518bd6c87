"""Parse the values of options as people type them. Each function raises argparse's error for a wrong one."""

import math
import re
import unicodedata
from argparse import ArgumentTypeError
from contextlib import suppress
from fractions import Fraction

from rtfilter.frames.adjustments import CHECKS, MOST_STOPS, Brighten
from rtfilter.frames.yuv import Size
from rtfilter.media.request import MAX_FPS, MIN_FPS

LARGEST_SIDE = 16384  # twice 8K; more is a slip of the finger that would exhaust memory
SHORTEST_SEGMENT_SECONDS = 0.1
LEAST_BIT_RATE, MOST_BIT_RATE = 10_000, 10**9  # less is a unit that was left out
NAMED_SIZES = {
    "360p": Size(640, 360),
    "480p": Size(640, 480),
    "vga": Size(640, 480),
    "720p": Size(1280, 720),
    "1080p": Size(1920, 1080),
    "fhd": Size(1920, 1080),
    "1440p": Size(2560, 1440),
    "2160p": Size(3840, 2160),
    "4k": Size(3840, 2160),
    "uhd": Size(3840, 2160),
}
NAMED_RATES = {"ntsc": "30000/1001", "pal": "25", "film": "24"}  # as FFmpeg has them
CODEC_NAMES = {
    **dict.fromkeys(("h265", "h.265"), "hevc"),
    **dict.fromkeys(("h.264", "avc"), "h264"),
    **dict.fromkeys(("mpeg2", "mpeg-2"), "mpeg2video"),
    **dict.fromkeys(("mjpg", "motion jpeg"), "mjpeg"),
    "x264": "libx264",
    "x265": "libx265",
    "prores": "prores_ks",  # FFmpeg's plain `prores` keeps no fields apart
    "raw": "rawvideo",
}
SYNONYMS = {  # of the options' choices
    **dict.fromkeys(("top", "top-first", "top-field-first"), "tff"),
    **dict.fromkeys(("bottom", "bottom-first", "bottom-field-first"), "bff"),
    **dict.fromkeys(("ts", "mpeg-ts"), "mpegts"),
    "prog": "progressive",
    "mkv": "matroska",
    "yuv4mpegpipe": "y4m",
    "float": "float32",
    "gaussian": "additive",
    "speckle": "multiplicative",
}
_TIMES = re.compile(r"\s*[x*\N{MULTIPLICATION SIGN}]\s*")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_DURATION = re.compile(r"(.*?)\s*(?:([smh])|(s)ec(?:ond)?s?|(m)in(?:ute)?s?|(h)ours?)?", re.DOTALL)
_CLOCK = re.compile(r"(?:(\d{1,6}):)?(\d{1,6}):([0-5]?\d(?:[.,]\d*)?)")
_SECONDS = {"s": 1, "m": 60, "h": 3600}


def _plain(text: str) -> str:
    """Return a text in lower case, and without the wide letters that East Asian keyboards type."""
    return unicodedata.normalize("NFKC", text).strip().lower()


def word(text: str) -> str:
    """Parse one of an option's choices, in any case, with any separator, or by another of its usual names."""
    hyphenated = re.sub(r"[\s_]+", "-", _plain(text))
    return SYNONYMS.get(hyphenated, hyphenated)


def codec_name(text: str) -> str:
    """Parse the name of a codec or an encoder."""
    return CODEC_NAMES.get(_plain(text), _plain(text))


def number(text: str) -> float:
    """Parse a number with a decimal point or comma."""
    if _THOUSANDS.fullmatch(text.strip()):
        raise ArgumentTypeError(f"{text!r} could be {text.replace(',', '.')} or {text.replace(',', '')}; write either")
    with suppress(ValueError):
        return float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    raise ArgumentTypeError(f"{text!r} is not a number")


def factor(text: str) -> float:
    """Parse a number such as 1.5 or 1.5x, or a percentage such as 150%."""
    digits, unit = text.strip()[:-1], _plain(text)[-1:]
    with suppress(ArgumentTypeError):
        if unit in ("%", "x"):
            return number(digits) / (100 if unit == "%" else 1)
    return number(text)


def moment(text: str) -> float:
    """Parse a number of seconds from 0 up, or a time such as 30s, 10 min, 1h or 1:23.5."""
    clock, match = _CLOCK.fullmatch(_plain(text)), _DURATION.fullmatch(_plain(text))
    if clock:
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    with suppress(ArgumentTypeError):
        if match and 0 <= (seconds := number(match[1]) * _SECONDS.get(match[match.lastindex or 1], 1)) < math.inf:
            return seconds
    raise ArgumentTypeError(f"{text!r} is not a length of time, such as 30, 30s, 10min, 1h or 1:23.5")


def duration(text: str) -> float:
    """Parse a time as `moment` does, but above 0."""
    if seconds := moment(text):
        return seconds
    raise ArgumentTypeError(f"{text!r} is not a length of time above 0")


def codec_option(text: str) -> tuple[str, str]:
    """Parse one of an encoder's own options, as KEY=VALUE. FFmpeg's command has a dash before the key."""
    key, is_pair, value = (part.strip() for part in text.partition("="))
    if not (is_pair and (key := key.lstrip("-").removesuffix(":v"))):
        raise ArgumentTypeError(f"{text!r} is not KEY=VALUE, such as profile=dnxhr_hq")
    return key, value


def positive_integer(text: str) -> int:
    """Parse a whole number of 1 or more."""
    with suppress(ValueError):
        if text.strip().isdecimal() and int(text) >= 1:
            return int(text)
    raise ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")


def window_size(text: str) -> int | tuple[int, int]:
    """Parse a window size: N as one number, or WxH as (height, width)."""
    width, *height = map(positive_integer, _TIMES.split(_plain(text), maxsplit=1))
    return (height[0], width) if height else width


def frame_size(text: str) -> Size:
    """Parse a size such as 1280x720 or 720p."""
    with suppress(ArgumentTypeError):
        sides = NAMED_SIZES.get(_plain(text)) or tuple(map(positive_integer, _TIMES.split(_plain(text))))
        if len(sides) == 2 and max(sides) <= LARGEST_SIDE:
            return Size(*sides)
    raise ArgumentTypeError(f"{text!r} is not a size such as 1280x720 or 720p, with sides up to {LARGEST_SIDE}")


def frame_rate(text: str) -> Fraction:
    """Parse a frame rate such as 24, 29.97 or 30000/1001."""
    plain = re.sub(r"\s|(fps|hz|p)$", "", _plain(text)).replace(",", ".").replace(":", "/")
    plain = NAMED_RATES.get(plain, plain)
    with suppress(ValueError, ZeroDivisionError):
        # The first test keeps Fraction from working out a huge power of ten.
        if MIN_FPS <= float(plain.partition("/")[0]) < math.inf and MIN_FPS <= (rate := Fraction(plain)) <= MAX_FPS:
            return rate
    raise ArgumentTypeError(f"{text!r} is not a frame rate from {MIN_FPS} to {MAX_FPS}, such as 24 or 30000/1001")


def stops(text: str) -> Brighten:
    """Parse the value of --brighten: a number of stops, or "auto"."""
    with suppress(ValueError, ArgumentTypeError):
        plain = _plain(text)
        return CHECKS["brighten"]("", plain if plain == "auto" else number(re.sub("(stops?|ev)$", "", plain)))
    raise ArgumentTypeError(f"{text!r} is neither auto nor from 0 to {MOST_STOPS} stops")


def segment_length(text: str) -> float:
    """Parse the value of --segment."""
    if (seconds := duration(text)) >= SHORTEST_SEGMENT_SECONDS:
        return seconds
    raise ArgumentTypeError(f"{text!r} is not a length of {SHORTEST_SEGMENT_SECONDS} seconds or more")


def bit_rate(text: str) -> int:
    """Parse bits a second, such as 500k, 2M or 1.5 Mbit/s."""
    match = re.fullmatch(r"(.*?)\s*([km]?)(?:b|bps|b/s|bits?(?:/s)?)?", _plain(text), re.DOTALL)
    with suppress(ArgumentTypeError):
        if match and LEAST_BIT_RATE <= (rate := number(match[1]) * 1000 ** "-km".find(match[2])) <= MOST_BIT_RATE:
            return round(rate)
    raise ArgumentTypeError(f"{text!r} is not a bit rate from 10k to 1000M, such as 500k or 2M")


def byte_count(text: str) -> int:
    """Parse a size such as 500 MB, 20GB or 1 TB."""
    match = re.fullmatch(r"(.*?)\s*([mgt])(i?)b?", _plain(text), re.DOTALL)
    with suppress(ArgumentTypeError):
        if match and 1e6 <= (size := number(match[1]) * (1024 if match[3] else 1000) ** "--mgt".find(match[2])) < 1e18:
            return round(size)
    raise ArgumentTypeError(f"{text!r} is not a size of 1 MB or more, such as 500 MB or 20 GB")


def control_value(text: str) -> int | str:
    """Parse the value of --exposure."""
    with suppress(ValueError):
        return "auto" if _plain(text) == "auto" else int(text)
    raise ArgumentTypeError(f"{text!r} is neither auto nor a whole number")


def rotation(text: str) -> int:
    """Parse a clockwise turn in degrees, such as 90, -90 or 180deg, as one from 0 to 359."""
    with suppress(ValueError):
        return int(re.sub(r"(\N{DEGREE SIGN}|deg(rees)?)$", "", _plain(text))) % 360
    raise ArgumentTypeError(f"{text!r} is not a number of degrees")


def frequency(text: str) -> int:
    """Parse the value of --mains-frequency, such as 50, 60Hz or off."""
    with suppress(ValueError):
        return 0 if _plain(text) == "off" else int(_plain(text).removesuffix("hz"))
    raise ArgumentTypeError(f"{text!r} is not a frequency, such as 50 or 60Hz")
