"""List the speed comparisons: which contender is timed against which, and under what conditions."""

from typing import NamedTuple

from bench.contenders import CONTENDERS, FFmpegFilter
from bench.material import SIZES, Format
from rtfilter.denoiser import METHODS

GREY = Format()
YUV = Format(layout="yuv420")
WINDOWS = (3, 7, 15, 31, 63)
DENOISERS = [f"Denoiser {method}" for method in METHODS]
TIMED_IN_EVERY_FORMAT = (*DENOISERS[:5], "lee", "kuan, weighted", "meer", "zed", "local_stats")


class Case(NamedTuple):
    """One of CONTENDERS, and the conditions under which it is timed."""

    name: str
    frame_format: Format = GREY
    threads: int | None = 2
    window: int = 7
    busy: bool = False  # with a busy loop on every core
    options: tuple = ()  # pairs of a Denoiser's keyword and its value

    def __str__(self):
        """Return the name, followed by whatever differs from the default conditions."""
        default = Case(self.name, YUV if self.frame_format.layout == "yuv420" else GREY)
        details = [part for part, plain in zip(self.frame_format, default.frame_format, strict=True) if part != plain]
        if self.window != default.window:
            details.append(f"{self.window}x{self.window}")
        details += {1: ["one thread"], None: ["default threads"]}.get(self.threads, [])
        details += [f"{name}={value}" for name, value in self.options]
        if self.busy:
            details.append("busy machine")
        return ", ".join([self.name, *details])

    def with_format(self, **changes):
        """Return this case with some fields of its frame format changed."""
        return self._replace(frame_format=self.frame_format._replace(**changes))


class Comparison(NamedTuple):
    """A subject that is timed against a baseline, for one of the report's tables."""

    table: str
    subject: Case
    baseline: Case


def all_comparisons():
    """Return the comparisons for every table of the report."""
    comparisons = [Comparison("peers", *pair) for pair in _peer_pairs()]
    for name, contender in CONTENDERS.items():
        on_video = name in DENOISERS or isinstance(contender, FFmpegFilter)
        baseline = Case("Denoiser temporal", YUV) if on_video else Case("lee")
        comparisons.append(Comparison("video" if on_video else "images", baseline._replace(name=name), baseline))
    for name in ("lee", "kuan, weighted", "cv2.blur", "Lee from OpenCV calls", "scipy.signal.wiener"):
        comparisons += [Comparison("windows", Case(name, window=window), Case("lee")) for window in WINDOWS]
    cases = [case for name in TIMED_IN_EVERY_FORMAT for case in _variations(name)]
    cases.sort(key=lambda case: case.frame_format)  # so that the frames of each format are generated once
    return comparisons + [Comparison("formats", case, Case("copy", case.frame_format)) for case in cases]


def quick_comparisons():
    """Return one comparison for every contender and one for every other table, all on small frames."""
    everything = all_comparisons()
    chosen = [each for each in everything if each.table in ("video", "images")]
    chosen += [next(each for each in everything if each.table == table) for table in ("peers", "windows", "formats")]
    return [
        Comparison(table, subject.with_format(size="480p"), baseline.with_format(size="480p"))
        for table, subject, baseline in chosen
    ]


def _peer_pairs():
    """Return the subject and the baseline of each row in the table of peers."""
    formats = [
        YUV._replace(size=size, scene=scene) for scene in ("fixed camera", "video") for size in ("1080p", "720p")
    ]
    conditions = [(method, each, 1) for each in formats for method in ("fast", "temporal")]
    conditions += [("temporal", YUV._replace(size="480p"), 1), ("motion", YUV, 1), ("best", YUV, 1)]
    webcam = Case("Denoiser temporal", YUV._replace(size="720p"), threads=1)
    bgr, brightened = webcam.with_format(layout="bgr"), (("brighten", "auto"),)
    look = *brightened, ("white_balance", True), ("sharpen", 1)
    banded, dark = webcam.with_format(scene="bands"), [case.with_format(scene="dark") for case in (webcam, bgr)]
    busy = [Case(name, YUV, threads=None, busy=True) for name in ("Denoiser temporal", "Denoiser motion")]
    return [
        *((Case(f"Denoiser {name}", *rest), Case("hqdn3d", *rest)) for name, *rest in conditions),
        (bgr, webcam),
        (webcam.with_format(dtype="uint16"), webcam),
        *((case._replace(options=brightened), case) for case in dark[:1]),
        *((case._replace(options=look), case) for case in dark),
        (webcam._replace(options=(("destripe", True),)), webcam),
        *((case._replace(options=(("deflicker", True),)), case) for case in (webcam, banded)),
        *((case, case._replace(threads=1)) for case in busy),
        *((Case("lee, out=", window=window), Case("cv2.blur, out=", window=window)) for window in (7, 3)),
        *((Case(name), Case("cv2.bilateralFilter")) for name in ("zed", "zed, direct")),
        (Case("estimate_noise"), Case("skimage estimate_sigma")),
    ]


def _variations(name):
    """Return a contender's default case, and each case that differs from it in one respect."""
    default = Case(name, YUV if name in DENOISERS else GREY)
    layouts = ("grey", "bgr", "yuv420") if name in DENOISERS else ("grey", "bgr")
    cases = [default.with_format(size=size) for size in SIZES]
    cases += [default.with_format(layout=layout) for layout in layouts]
    cases += [default.with_format(dtype=dtype) for dtype in ("uint16", "float32")]
    return [*dict.fromkeys(cases), default._replace(threads=1)]
