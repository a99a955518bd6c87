"""Denoise the pictures of a file in order. Video, Y4M and image stacks all go through `denoise_items`.

One picture may need several Denoisers, since each must see one unbroken sequence:

- A file may interleave several tracks, such as the channels of a microscope's stack.
- An interlaced picture has two fields, which show different moments.
- A field may have parts that are filtered apart: spectral bands, or the colours of a raw mosaic.

A Denoiser that looks ahead returns each result a few frames late, so items wait in a queue until theirs has come.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from rtfilter.core import ambiguity, progress
from rtfilter.core.images import Image
from rtfilter.core.rasters import DEFAULT_FORMAT, ArrayFormat, Raster, can_hold
from rtfilter.denoiser import Denoiser
from rtfilter.errors import UsageError
from rtfilter.frames import mosaic
from rtfilter.frames.unpacking import Images, Unpacked, unpack
from rtfilter.media.alternation import with_alternation_warning
from rtfilter.media.combing import CombDetector
from rtfilter.media.images.page import Page, Pages
from rtfilter.media.request import Request, Warn

MIN_INTERLACED_HEIGHT = 4  # Below it, a field of 4:2:0 has no chroma row.

Item = TypeVar("Item")


class Picture(NamedTuple):
    """The pixels of one frame or page, with what the file says about them."""

    frame: Any  # an image, a tuple of planes, or an `av.VideoFrame`, which is overwritten with its result
    track: Hashable = None  # Pictures of one track follow each other in time.
    interlaced: bool = False
    array_format: ArrayFormat = DEFAULT_FORMAT
    bayer: str | None = None


def denoise_items(
    items: Iterable[Item], picture_of: Callable[[Item], Picture | None], request: Request
) -> Iterator[tuple[Item, Any]]:
    """Yield each item with its denoised frame, in the order of `items`.

    An item for which `picture_of` returns None, such as an audio packet, keeps its place and is paired with None.
    If `items` raises, the items that were already read come out first.
    """
    queue = _ItemQueue[Item](request)
    source = iter(items)
    while True:
        try:
            item = next(source)
            finished = queue.push(item, picture_of(item))
        except StopIteration:
            break
        except Exception:
            yield from queue.flush()
            raise
        yield from finished
    yield from queue.flush()


def denoise_pages(source: Pages, request: Request) -> Pages:
    """Return the same pages with their pixels denoised. The work is done as they are iterated."""
    pages = (
        _apply_sample_options(page, request) for page in with_alternation_warning(source.pages, request.observer.warn)
    )
    results = denoise_items(pages, _picture_of_page, request)
    return replace(source, pages=(replace(page, pixels=np.atleast_3d(image)) for page, image in results))


def _picture_of_page(page: Page) -> Picture:
    return Picture(page.image, page.track, page.interlaced, page.array_format, page.bayer)


def _apply_sample_options(page: Page, request: Request) -> Page:
    """Return the page with --nodata and --dtype applied."""
    if request.nodata is not None:
        if not can_hold(page.pixels.dtype, request.nodata):
            raise UsageError(f"--nodata {request.nodata:g} is no value of these {page.pixels.dtype} samples")
        page = replace(page, nodata=float(page.pixels.dtype.type(request.nodata)))
    if request.dtype is None:
        return page
    if page.model == "luma-chroma":
        raise UsageError("as floats, Lab and YCbCr samples would mean other colours; leave out --dtype")
    return replace(page, pixels=page.pixels.astype(request.dtype), bit_depth=None)


def check_options(images: Images, bayer: str | None, nodata: float | None) -> None:
    """Raise UsageError if --bayer or --nodata does not apply to this kind of picture."""
    if bayer and (len(images) > 1 or images[0].ndim > 2):
        raise UsageError("--bayer is for a raw mosaic, which has one channel; these pictures are in colour")
    if nodata is not None and len(images) > 1:
        raise UsageError("--nodata is for grey, RGB or bands; this video is Y, U and V")


def warn_if_mosaic(image: Image, warn: Warn) -> None:
    """Warn if a grey image has the 2x2 pattern of a raw colour mosaic."""
    if image.ndim == 2 and ambiguity.alternates(image) and ambiguity.alternates(image.T):
        warn("the picture looks like a raw mosaic; if so, give its order with --bayer")


class _Part:
    """One Denoiser, and those of its results that have not yet been joined into a picture."""

    def __init__(self, denoiser: Denoiser) -> None:
        self.denoiser = denoiser
        # `denoise_file` also accepts a plain callable, which has no `delay`, `push` or `flush`.
        self.delay: int = getattr(denoiser, "delay", 0)
        self.results: deque[Any] = deque()

    def push(self, frame: Image | Images) -> None:
        """Give the Denoiser a frame, and store the results that it returns."""
        with ambiguity.ignored():  # The file has said what its channels are.
            self.results.extend(self.denoiser.push(frame) if self.delay else [self.denoiser(frame)])

    def flush(self) -> None:
        """Store the results that the Denoiser still holds back."""
        if self.delay:
            self.results.extend(self.denoiser.flush())


class _SplitField(NamedTuple):
    """Records how a field, or a progressive picture, was split, so that its parts' results can be joined."""

    images: Images
    raster: Raster | None  # None for Y, U and V planes, which one Denoiser takes together
    bayer: str | None
    parts: list[_Part]

    def join(self, warn: Warn) -> Images:
        """Take the oldest result of each part, and return them as one field."""
        results = [part.results.popleft() for part in self.parts]
        if self.raster is None:
            return results[0]
        noisy = self.images[0]
        clean = self.raster.restore([mosaic.join(results, self.bayer, noisy.shape)] if self.bayer else results)
        if ambiguity.rounding_shows(noisy, clean):
            warn("the counts are so low that rounding shifts their mean; write a .tif with --dtype float32")
        return (np.asarray(clean),)


class _SplitPicture(NamedTuple):
    """Records how a picture was split into fields, so that their results can be joined."""

    unpacked: Unpacked | None  # None for a plain image
    fields: list[_SplitField]
    sigma: float | None  # as measured when the picture was pushed

    @property
    def parts(self) -> list[_Part]:
        return [part for field in self.fields for part in field.parts]

    def join(self, warn: Warn) -> Any:
        """Return the denoised picture, as the same kind of frame as the noisy one."""
        images = _weave([field.join(warn) for field in self.fields])
        return images[0] if self.unpacked is None else self.unpacked.pack(images)


class _Track:
    """Splits the pictures of one track into fields and parts, and pushes each part to its own Denoiser."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._parts: dict[tuple[int, int], _Part] = {}  # by the index of the field and of the part
        self._configuration: str | None = None
        self._interlaced = False
        self._comb_detector = CombDetector()
        self.delay = 0

    def push(self, picture: Picture) -> _SplitPicture:
        """Push each part of `picture` to its Denoiser, and return the record from which to join the results."""
        frame = picture.frame
        array_format = picture.array_format
        if isinstance(frame, np.ndarray):
            unpacked = None
            images: Images = (frame,)
        else:
            unpacked = unpack(frame, out=None if isinstance(frame, tuple) else frame)
            images = unpacked.images
            array_format = replace(array_format, bit_depth=unpacked.bit_depth or array_format.bit_depth)
        if self._request.nodata is not None:
            array_format = replace(array_format, nodata=self._request.nodata)
        bayer = self._request.bayer or picture.bayer
        check_options(images, bayer, array_format.nodata)

        # Mixed material stays in fields from its first interlaced picture on: each switch would lose the history.
        declared = self._request.interlacing
        self._interlaced |= declared != "p" if declared else picture.interlaced
        if not (declared or self._interlaced or bayer) and self._comb_detector.is_combed(images[0]):
            self._request.observer.warn(
                "the video looks interlaced, but is not flagged so; give --field-order tff or bff, or progressive"
            )
        field_count = 2 if self._interlaced and len(images[0]) >= MIN_INTERLACED_HEIGHT and not bayer else 1
        configuration = repr((field_count, array_format, bayer))  # as text, since a nodata of NaN never equals itself
        if configuration != self._configuration:
            self.flush()
            self._parts = {}
            self._configuration = configuration

        fields = [
            self._push_field(parity, tuple(image[parity::field_count] for image in images), array_format, bayer)
            for parity in range(field_count)
        ]
        first = fields[0].parts[0]
        self.delay = first.delay
        return _SplitPicture(unpacked, fields, first.denoiser.sigma)

    def flush(self) -> None:
        for part in self._parts.values():
            part.flush()

    def _push_field(self, parity: int, images: Images, array_format: ArrayFormat, bayer: str | None) -> _SplitField:
        """Split one field into parts, and push each to its Denoiser, which is made on first use."""
        raster = None
        frames: list[Any] = [images]
        if len(images) == 1:
            raster = Raster(images[0], array_format)
            frames = list(mosaic.split(raster.image, bayer) if bayer else raster.parts)
            if not bayer and (parity, 0) not in self._parts:
                warn_if_mosaic(images[0], self._request.observer.warn)
        parts = []
        for index, frame in enumerate(frames):
            if (parity, index) not in self._parts:
                denoiser = self._request.make_denoiser(bit_depth=array_format.bit_depth, channel_order="rgb")
                self._parts[parity, index] = _Part(denoiser)
            parts.append(self._parts[parity, index])
            parts[-1].push(frame)
        if raster is not None and parts[0].delay:
            images = (images[0].copy(),)  # `join` looks at it after the reader may have reused its buffer.
        return _SplitField(images, raster, bayer, parts)


class _ItemQueue(Generic[Item]):
    """Holds a file's items until their pictures are denoised, and releases them in their original order."""

    def __init__(self, request: Request) -> None:
        self._observer = request.observer
        self._tracks: dict[Hashable, _Track] = defaultdict(lambda: _Track(request))
        self._waiting: deque[tuple[Item, _SplitPicture | None]] = deque()
        self._waiting_pictures = 0

    def push(self, item: Item, picture: Picture | None) -> Iterator[tuple[Item, Any]]:
        """Add an item, and return the items that are now finished, each with its denoised frame."""
        if picture is None:
            self._waiting.append((item, None))
        else:
            with progress.reported_to(self._observer.frame_progress):
                self._waiting.append((item, self._tracks[picture.track].push(picture)))
            self._waiting_pictures += 1
        return self._release()

    def flush(self) -> Iterator[tuple[Item, Any]]:
        """Return all the items that still wait, each with its denoised frame."""
        with progress.reported_to(self._observer.frame_progress):
            for track in self._tracks.values():
                track.flush()
        return self._release()

    def _release(self) -> Iterator[tuple[Item, Any]]:
        """Yield items from the front of the queue, up to the first whose picture lacks a result."""
        # Tracks that take turns never have more than this waiting. Beyond it, the oldest picture's track has ended.
        limit = sum(track.delay + 1 for track in self._tracks.values())
        while self._waiting:
            item, picture = self._waiting[0]
            frame = None
            if picture is not None:
                if self._waiting_pictures > limit:
                    for part in picture.parts:
                        if not part.results:
                            part.flush()
                if not all(part.results for part in picture.parts):
                    return
                frame = picture.join(self._observer.warn)
                self._waiting_pictures -= 1
                self._observer.frame_done(picture.sigma)
            self._waiting.popleft()
            yield item, frame


def _weave(fields: list[Images]) -> Images:
    """Interleave the rows of a top and a bottom field. A single field is a progressive picture, and is returned."""
    if len(fields) == 1:
        return fields[0]
    woven = []
    for top, bottom in zip(*fields, strict=True):
        image = np.empty((len(top) + len(bottom), *top.shape[1:]), top.dtype)
        image[0::2] = top
        image[1::2] = bottom
        woven.append(image)
    return tuple(woven)
