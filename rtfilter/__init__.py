"""Real-time video and image denoising that measures the noise itself."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtfilter.arrays.whole import denoise
    from rtfilter.comparison.api import compare
    from rtfilter.core.stats import local_stats
    from rtfilter.denoiser import Denoiser
    from rtfilter.filters.kuan import kuan
    from rtfilter.filters.lee import enhance, lee, wallis
    from rtfilter.filters.meer import meer
    from rtfilter.filters.zed import tune_zed, zed
    from rtfilter.media.files import denoise_file
    from rtfilter.noise.estimate import estimate_noise
    from rtfilter.noise.models import Additive, Combined, FilmGrain, Multiplicative, NoiseProfile, Poisson

__version__ = "0.1.0"
__all__ = [
    "Additive",
    "Combined",
    "Denoiser",
    "FilmGrain",
    "Multiplicative",
    "NoiseProfile",
    "Poisson",
    "compare",
    "denoise",
    "denoise_file",
    "enhance",
    "estimate_noise",
    "kuan",
    "lee",
    "local_stats",
    "meer",
    "tune_zed",
    "wallis",
    "zed",
]

# Each name is loaded on first use. The processes that only decode or encode live video then never load Numba, which
# would cost each of them most of a second and 100 MB.
_NAMES_BY_MODULE = {
    "arrays.whole": ["denoise"],
    "comparison.api": ["compare"],
    "core.stats": ["local_stats"],
    "denoiser": ["Denoiser"],
    "filters.kuan": ["kuan"],
    "filters.lee": ["enhance", "lee", "wallis"],
    "filters.meer": ["meer"],
    "filters.zed": ["tune_zed", "zed"],
    "media.files": ["denoise_file"],
    "noise.estimate": ["estimate_noise"],
    "noise.models": ["Additive", "Combined", "FilmGrain", "Multiplicative", "NoiseProfile", "Poisson"],
}
_PUBLIC_MODULES = {"errors": "errors", "media": "media.files"}  # The manual names these by their dotted paths.


def _load(name: str) -> Any:
    """Return a public name or module, importing what it needs."""
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return globals().setdefault(name, getattr(importlib.import_module(f"rtfilter.{module}"), name))
    if name not in _PUBLIC_MODULES:
        raise AttributeError(f"module 'rtfilter' has no attribute {name!r}")
    importlib.import_module(f"rtfilter.{_PUBLIC_MODULES[name]}")
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # or a type checker would accept any misspelt name
    __getattr__ = _load
