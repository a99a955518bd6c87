"""What is timed against what. The two of a race take turns, so a busy moment costs them alike."""

from typing import NamedTuple

from bench.contenders import CONTENDERS, FFmpegFilter
from bench.material import SIZES, Format
from rtfilter.denoiser import METHODS

GREY, YUV = Format(), Format(layout="yuv420")
WINDOWS = (3, 7, 15, 31, 63)
DENOISERS = [f"Denoiser {method}" for method in METHODS]
VARIED = (*DENOISERS[:4], "lee", "kuan, weighted", "meer", "zed", "local_stats")


class Entry(NamedTuple):
    name: str
    form: Format = GREY
    threads: int | None = 2
    window: int = 7
    busy: bool = False  # with a busy loop on every core

    def __str__(self):
        usual = Entry(self.name, YUV if self.form.layout == "yuv420" else GREY)
        details = [part for part, plain in zip(self.form, usual.form, strict=True) if part != plain]
        details += [f"{self.window}x{self.window}"] * (self.window != usual.window)
        details += {1: ["one thread"], None: ["default threads"]}.get(self.threads, []) + ["busy machine"] * self.busy
        return ", ".join([self.name, *details])


class Race(NamedTuple):
    table: str
    subject: Entry
    rival: Entry


def _against_peers():
    still, pan = YUV._replace(scene="still view"), YUV._replace(scene="pan")
    views = [("temporal", form, threads) for form in (still, pan) for threads in (2, 1)]
    views += [("motion", pan, 2), ("best", pan, 2)]
    small, busy = Entry("Denoiser temporal", YUV._replace(size="720p"), 1), Entry("", YUV, None, busy=True)
    return [
        *((Entry(f"Denoiser {name}", *how), Entry("hqdn3d", *how)) for name, *how in views),
        (small._replace(form=small.form._replace(layout="bgr")), small),
        *((busy._replace(name=name), busy._replace(name=name, threads=1)) for name in DENOISERS[:2]),
        *((Entry("lee", window=window), Entry("cv2.blur", window=window)) for window in (7, 3)),
        *((Entry(name), Entry("cv2.bilateralFilter")) for name in ("zed", "zed, direct")),
        (Entry("estimate_noise"), Entry("skimage estimate_sigma")),
    ]


def _variations(name):
    """The usual case, and each way to differ from it in one respect."""
    usual = Entry(name, YUV if name in DENOISERS else GREY)
    layouts = ("grey", "bgr", "yuv420") if name in DENOISERS else ("grey", "bgr")
    forms = [usual.form._replace(size=size) for size in SIZES] + [
        usual.form._replace(layout=layout) for layout in layouts
    ]
    forms += [usual.form._replace(dtype=dtype) for dtype in ("uint16", "float32")]
    return [*(usual._replace(form=form) for form in dict.fromkeys(forms)), usual._replace(threads=1)]


def all_races():
    races = [Race("peers", *pair) for pair in _against_peers()]
    for name, contender in CONTENDERS.items():
        on_video = name in DENOISERS or isinstance(contender, FFmpegFilter)
        rival = Entry("Denoiser temporal", YUV) if on_video else Entry("lee")
        races.append(Race("video" if on_video else "images", rival._replace(name=name), rival))
    for name in ("lee", "kuan, weighted", "cv2.blur", "Lee from OpenCV calls", "scipy.signal.wiener"):
        races += [Race("windows", Entry(name, window=window), Entry("lee")) for window in WINDOWS]
    entries = [entry for name in VARIED for entry in _variations(name)]
    # By format, so that each is generated once.
    return races + [
        Race("formats", entry, Entry("copy", entry.form)) for entry in sorted(entries, key=lambda e: e.form)
    ]


def quick_races():
    """Every contender once, on small frames."""
    races = [race for race in all_races() if race.table in ("video", "images")]
    races += [next(race for race in all_races() if race.table == table) for table in ("peers", "windows", "formats")]
    return [race._replace(subject=_small(race.subject), rival=_small(race.rival)) for race in races]


def _small(entry):
    return entry._replace(form=entry.form._replace(size="480p"))
