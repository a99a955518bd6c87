"""Real-time video and image denoising that measures the noise itself."""

from rtfilter import moved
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

moved.keep_old_names()
