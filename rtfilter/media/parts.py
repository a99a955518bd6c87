"""Denoise a file's pictures in the parts that belong together: as a whole, by band, or as the colours of a mosaic."""

from dataclasses import replace

import numpy as np

from rtfilter.core import ambiguity
from rtfilter.core.images import Image
from rtfilter.core.rasters import ArrayFormat, Raster
from rtfilter.denoiser import Denoiser, begin, trusting
from rtfilter.errors import UsageError
from rtfilter.frames import mosaic
from rtfilter.frames.unpacking import Images
from rtfilter.media.request import Request, Warn
from rtfilter.video.later import Later


class PartDenoiser:
    """For one sequence of pictures. It keeps a Denoiser for each part."""

    def __init__(self, request: Request, array_format: ArrayFormat, bayer: str | None) -> None:
        self._request, self._bayer, self._warn = request, bayer, request.observer.warn
        self._array_format = array_format if request.nodata is None else replace(array_format, nodata=request.nodata)
        self.denoisers: list[Denoiser] = []

    def __call__(self, images: Images) -> Later[Images]:
        check_options(images, self._bayer, self._array_format.nodata)
        if len(images) == 1:
            return self._begin_image(images[0])
        return begin(self._denoiser(0), images)

    def _begin_image(self, image: Image) -> Later[Images]:
        raster, bayer = Raster(image, self._array_format), self._bayer
        if not (self.denoisers or bayer):
            warn_of_mosaic(image, self._warn)
        parts = mosaic.split(raster.image, bayer) if bayer else raster.parts
        results = [begin(self._denoiser(index), part) for index, part in enumerate(parts)]

        def result() -> Images:
            clean = [each() for each in results]
            whole = raster.restore([mosaic.join(clean, bayer, image.shape)] if bayer else clean)
            if ambiguity.rounding_shows(image, whole):
                self._warn("the counts are so low that rounding shifts their mean; write a .tif with --dtype float32")
            return (np.asarray(whole),)

        return Later(result, results)

    def _denoiser(self, index: int) -> Denoiser:
        if index == len(self.denoisers):
            made = self._request.make_denoiser(bit_depth=self._array_format.bit_depth, channel_order="rgb")
            self.denoisers.append(trusting(made))
        return self.denoisers[index]


def check_options(images: Images, bayer: str | None, nodata: float | None) -> None:
    if bayer and (len(images) > 1 or images[0].ndim > 2):
        raise UsageError("--bayer is for a raw mosaic, which has one channel; these pictures are in colour")
    if nodata is not None and len(images) > 1:
        raise UsageError("--nodata is for grey, RGB or bands; this video is Y, U and V")


def warn_of_mosaic(image: Image, warn: Warn) -> None:
    if image.ndim == 2 and ambiguity.alternates(image) and ambiguity.alternates(image.T):
        warn("the picture looks like a raw mosaic; if so, give its order with --bayer")
