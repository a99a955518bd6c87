"""What is timed against what. The two of a race take turns, so a busy moment costs them alike."""

from typing import NamedTuple

from bench.contenders import CONTENDERS, FFmpegFilter
from bench.material import SIZES, Format
from rtfilter.denoiser import METHODS

GREY, YUV = Format(), Format(layout="yuv420")
WINDOWS = (3, 7, 15, 31, 63)
DENOISERS = [f"Denoiser {method}" for method in METHODS]


class Entry(NamedTuple):
    name: str
    form: Format = GREY
    threads: int = 2
    window: int = 7

    def __str__(self):
        usual = Entry(self.name, YUV if self.form.layout == "yuv420" else GREY)
        details = [part for part, plain in zip(self.form, usual.form, strict=True) if part != plain]
        details += [f"{self.window}x{self.window}"] * (self.window != usual.window) + ["one thread"] * (
            self.threads == 1
        )
        return ", ".join([self.name, *details])


class Race(NamedTuple):
    table: str
    subject: Entry
    rival: Entry
    at_most: float | None = None  # the aim for subject / rival, a sample for a sample


def _aims():
    lee, temporal, hqdn3d = Entry("lee"), Entry("Denoiser temporal", YUV), Entry("hqdn3d", YUV)
    other_models = ("lee, multiplicative", "lee, combined", "kuan, multiplicative", "kuan, Poisson", "kuan, film grain")
    return [
        (temporal, hqdn3d, 0.5),
        (Entry("Denoiser motion", YUV), hqdn3d, 2),
        (temporal, temporal._replace(threads=1), 1 / 1.7),
        (temporal._replace(form=YUV._replace(size="4K")), temporal, 1.2),
        (lee, Entry("cv2.blur"), 0.4),
        (lee, lee._replace(threads=1), 1 / 1.7),
        (lee._replace(form=Format("4K")), lee, 1.2),
        (lee._replace(form=Format(layout="bgr")), lee, 1.5),
        (lee._replace(form=Format(dtype="float32")), lee, 2),
        (lee._replace(window=63), lee._replace(window=15), 1.3),
        *((Entry(name), lee, 1.5) for name in other_models),
        (Entry("kuan, weighted"), lee, 3),
        (Entry("meer"), lee, 6),
        (Entry("zed"), Entry("cv2.bilateralFilter"), 0.8),
        (Entry("zed, direct"), Entry("cv2.bilateralFilter"), 0.25),
        (Entry("tune_zed"), Entry("zed"), 40),
        (Entry("estimate_noise"), Entry("skimage estimate_sigma"), 0.05),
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
    races = [Race("aims", *aim) for aim in _aims()]
    for name, contender in CONTENDERS.items():
        on_video = name in DENOISERS or isinstance(contender, FFmpegFilter)
        rival = Entry("Denoiser temporal", YUV) if on_video else Entry("lee")
        races.append(Race("video" if on_video else "images", rival._replace(name=name), rival))
    for name in ("lee", "kuan, weighted", "cv2.blur", "Lee from OpenCV calls", "scipy.signal.wiener"):
        races += [Race("windows", Entry(name, window=window), Entry("lee")) for window in WINDOWS]
    varied = [name for name, contender in CONTENDERS.items() if contender.ours and "," not in name]
    entries = [entry for name in (*varied, "kuan, weighted", "zed, direct") for entry in _variations(name)]
    # By format, so that each is generated once.
    return races + [
        Race("formats", entry, Entry("copy", entry.form)) for entry in sorted(entries, key=lambda e: e.form)
    ]


def quick_races():
    """Every contender once, on small frames."""
    races = [race for race in all_races() if race.table in ("video", "images")]
    races += [next(race for race in all_races() if race.table == table) for table in ("aims", "windows", "formats")]
    return [race._replace(subject=_small(race.subject), rival=_small(race.rival)) for race in races]


def _small(entry):
    return entry._replace(form=entry.form._replace(size="480p"))
