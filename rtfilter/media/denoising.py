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

from rtfilter.core import ambiguity, dither, progress
from rtfilter.core.images import Image
from rtfilter.core.rasters import DEFAULT_FORMAT, ArrayFormat, Raster, can_hold
from rtfilter.denoiser import Denoiser, dark_of, may_dither
from rtfilter.errors import UsageError
from rtfilter.frames import fields, mosaic
from rtfilter.frames.curves import LINEAR_CODE
from rtfilter.frames.dark import Dark
from rtfilter.frames.light import Encoding
from rtfilter.frames.unpacking import Images, Tagged, Unpacked, unpack
from rtfilter.media.alternation import with_channels_apart
from rtfilter.media.combing import CombDetector
from rtfilter.media.images.page import Page, Pages, beside
from rtfilter.media.request import Request
from rtfilter.video.brightened import brightened_images

RUN_IN = 12  # When combing is found, the fields' filters start from so many earlier frames, and so have a history.

Item = TypeVar("Item")


class Picture(NamedTuple):
    """The pixels of one frame or page, with what the file says about them."""

    frame: Any  # an image, a tuple of planes, or an `av.VideoFrame`, which is overwritten with its result
    track: Hashable = None  # Pictures of one track follow each other in time.
    interlaced: bool = False
    array_format: ArrayFormat = DEFAULT_FORMAT
    bayer: str | None = None
    encoding: Encoding = Encoding()  # An `av.VideoFrame` has its own.
    is_wanted: bool = True  # If not, it only runs the filter in or out.


def denoise_items(
    items: Iterable[Item], picture_of: Callable[[Item], Picture | None], request: Request
) -> Iterator[tuple[Item, Any]]:
    """Yield each item with its denoised frame, in the order of `items`.

    An item for which `picture_of` returns None, such as an audio packet, keeps its place and is paired with None.
    With the request's `side_by_side`, the frame comes second in a pair, after the noisy one brightened alike.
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
    pages = (_apply_sample_options(page, request) for page in source.pages)
    results = denoise_items(pages, _picture_of_page, request)
    if request.side_by_side:
        results = ((page, beside(pair[0], pair[1], page.orientation)) for page, pair in results)
    return replace(source, pages=(replace(page, pixels=np.atleast_3d(image)) for page, image in results))


def with_tracks(source: Pages, request: Request) -> Pages:
    """Return the same pages, with a track for each channel if they take turns between several."""
    pages = with_channels_apart(
        source.pages,
        request.channels,
        request.observer.note,
        lambda: getattr(_make_denoiser(request), "deflicker", False),
    )
    return replace(source, pages=pages)


def _make_denoiser(request: Request, bit_depth: int | None = None) -> Denoiser:
    return request.make_denoiser(bit_depth=bit_depth, channel_order="rgb")


def _picture_of_page(page: Page) -> Picture:
    encoding = Encoding(curve=LINEAR_CODE) if page.transfer == "linear" else Encoding()
    return Picture(page.image, page.track, page.interlaced, page.array_format, page.bayer, encoding, page.is_wanted)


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
    if bayer in mosaic.ORDERS and (len(images) > 1 or images[0].ndim > 2):
        raise UsageError("--bayer is for a raw mosaic, which has one channel; these pictures are in colour")
    if nodata is not None and len(images) > 1:
        raise UsageError("--nodata is for grey, RGB or bands; this video is Y, U and V")


class _Part:
    """One Denoiser, and those of its results that have not yet been joined into a picture."""

    def __init__(self, denoiser: Denoiser) -> None:
        self.denoiser = denoiser
        # `denoise_file` also accepts a plain callable, which has no `delay`, `push` or `flush`.
        self.delay: int = getattr(denoiser, "delay", 0)
        self.results: deque[Any] = deque()
        self.is_new = True
        self.unwanted = 0  # how many of the next results are dropped, as their frames only give it a history

    def push(self, frame: Image | Images, encoding: Encoding) -> None:
        """Give the Denoiser a frame, and store the results that it returns."""
        with ambiguity.ignored():  # The file has said what its channels are.
            given = Tagged(frame, encoding) if isinstance(self.denoiser, Denoiser) else frame
            self._store(self.denoiser.push(given) if self.delay else [self.denoiser(given)])

    def flush(self) -> None:
        """Store the results that the Denoiser still holds back."""
        if self.delay:
            self._store(self.denoiser.flush())

    def _store(self, results: list[Any]) -> None:
        self.results.extend(results[self.unwanted :])
        self.unwanted = max(self.unwanted - len(results), 0)


class _SplitField(NamedTuple):
    """Records how a field, or a progressive picture, was split, so that its parts' results can be joined."""

    raster: Raster | None  # None for Y, U and V planes, which one Denoiser takes together
    bayer: str | None
    parts: list[_Part]

    def join(self) -> Images:
        """Take the oldest result of each part, and return them as one field."""
        results = [part.results.popleft() for part in self.parts]
        if self.raster is None:
            return results[0]
        parts = [mosaic.join(results, self.bayer, self.raster.shape)] if self.bayer else results
        return (np.asarray(self.raster.restore(parts)),)


class _SplitPicture(NamedTuple):
    """Records how a picture was split into fields, so that their results can be joined."""

    unpacked: Unpacked | None  # None for a plain image
    fields: list[_SplitField]
    sigma: float | None  # as measured when the picture was pushed
    is_wanted: bool
    before: Unpacked | None  # a copy of the noisy picture, if that is wanted too

    @property
    def parts(self) -> list[_Part]:
        return [part for field in self.fields for part in field.parts]

    def join(self) -> Any:
        """Return the denoised picture, as the same kind of frame as the noisy one."""
        images = fields.weave([field.join() for field in self.fields])
        after = images[0] if self.unpacked is None else self.unpacked.pack(images)
        if self.before is None:
            return after
        return brightened_images(self.before, getattr(self.parts[0].denoiser, "stops_added", 0)), after


class _Track:
    """Splits the pictures of one track into fields and parts, and pushes each part to its own Denoiser."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._parts: dict[tuple[int, int], _Part] = {}  # by the index of the field and of the part
        self._configuration: str | None = None
        self._encoding = Encoding()
        self._shape: tuple[int, ...] = ()  # of the present picture
        self._interlaced = False
        self._comb_detector = CombDetector()
        self._recent: deque[Images] = deque(maxlen=RUN_IN)  # copies, while the detector is alert
        self._dithers = dither.Dither(), dither.Dither()  # by field
        self._guessed_orders: dict[tuple[int, ...], str | None] = {}  # by the picture's shape
        self.delay = 0

    def push(self, picture: Picture) -> _SplitPicture:
        """Push each part of `picture` to its Denoiser, and return the record from which to join the results."""
        frame, array_format, self._encoding = picture.frame, picture.array_format, picture.encoding
        if isinstance(frame, np.ndarray):
            unpacked = None
            images: Images = (frame,)
        else:
            unpacked = unpack(frame, out=None if isinstance(frame, tuple) else frame)
            images = unpacked.images
            array_format = replace(array_format, bit_depth=unpacked.bit_depth or array_format.bit_depth)
            self._encoding = self._encoding if isinstance(frame, tuple) else unpacked.encoding
        if self._request.nodata is not None:
            array_format = replace(array_format, nodata=self._request.nodata)
        check_options(images, self._request.bayer or picture.bayer, array_format.nodata)
        bayer = self._mosaic_order(picture, images)

        # Mixed material stays in fields from its first interlaced picture on: each switch would lose the history.
        declared = self._request.interlacing
        self._interlaced |= declared != "p" if declared else picture.interlaced
        run_in = [] if declared or self._interlaced or bayer else self._look_for_combing(images)
        halves = fields.split(images) if self._interlaced and not bayer else [images]
        configuration = repr((len(halves), array_format, bayer))  # as text, since a nodata of NaN never equals itself
        if configuration != self._configuration:
            self.flush()
            self._parts = {}
            self._configuration = configuration

        self._shape = images[0].shape
        for earlier in run_in:
            for parity, half in enumerate(fields.split(earlier)):
                self._push_field(parity, half, array_format, bayer, is_wanted=False)
        pushed = [self._push_field(parity, half, array_format, bayer) for parity, half in enumerate(halves)]
        first = pushed[0].parts[0]
        self.delay = first.delay
        before = None
        if self._request.side_by_side:
            before = unpack(frame.copy() if unpacked is None else frame, array_format)
            before = before._replace(bit_depth=array_format.bit_depth, channel_order="rgb", encoding=self._encoding)
        return _SplitPicture(unpacked, pushed, first.denoiser.sigma, picture.is_wanted, before)

    def flush(self) -> None:
        for part in self._parts.values():
            part.flush()

    def _look_for_combing(self, images: Images) -> list[Images]:
        """Take the track for interlaced if this picture proves it so, and then return the pictures just before."""
        self._interlaced = self._comb_detector.is_combed(images[0])
        if self._comb_detector.is_alert and not self._interlaced:
            self._recent.append(tuple(image.copy() for image in images))
            return []
        if self._interlaced:
            self._request.observer.note(
                "the video is combed, though not flagged as interlaced, so it is filtered field by field; "
                "--field-order progressive stops that, and tff or bff also flags the output"
            )
        recent = [each for each in self._recent if self._interlaced and each[0].shape == images[0].shape]
        self._recent.clear()
        return recent

    def _mosaic_order(self, picture: Picture, images: Images) -> str | None:
        """Return the order of a raw mosaic: as the user says, or the file, or else the first picture."""
        if order := self._request.bayer or picture.bayer:
            return None if order == mosaic.NO_MOSAIC else order
        if len(images) > 1 or picture.interlaced:
            return None
        if images[0].shape not in self._guessed_orders:
            self._guessed_orders[images[0].shape] = order = mosaic.guess_order(images[0])
            if order:
                self._request.observer.note(mosaic.describe_guess(order))
        return self._guessed_orders[images[0].shape]

    def _part(self, parity: int, index: int, bit_depth: int | None) -> _Part:
        if (parity, index) not in self._parts:
            self._parts[parity, index] = _Part(_make_denoiser(self._request, bit_depth))
        return self._parts[parity, index]

    def _push_field(
        self, parity: int, images: Images, array_format: ArrayFormat, bayer: str | None, *, is_wanted: bool = True
    ) -> _SplitField:
        """Split one field into parts, and push each to its Denoiser, which is made on first use."""
        raster = None
        frames: list[Any] = [images]
        if len(images) == 1:
            denoiser = self._part(parity, 0, array_format.bit_depth).denoiser
            dithers = isinstance(denoiser, Denoiser) and may_dither(denoiser)
            raster = Raster(images[0], array_format, dither=self._dithers[parity] if dithers else None)
            frames = list(mosaic.split(raster.image, bayer) if bayer else raster.parts)
            if raster.is_dithered:
                self._request.observer.note(f"{dither.MESSAGE}; a .tif with --dtype float32 holds it without that")
        parts = [self._part(parity, index, array_format.bit_depth) for index in range(len(frames))]
        for index, (part, frame) in enumerate(zip(parts, frames, strict=True)):
            if part.is_new and isinstance(part.denoiser, Denoiser) and (dark := dark_of(part.denoiser)):
                dark.check_size(self._shape)
                field = parity if len(images[0]) < self._shape[0] else None
                part.denoiser.dark = _part_of_dark(dark, field, index, len(frames), bayer)
            part.unwanted, part.is_new = part.unwanted + (not is_wanted), False
            part.push(frame, self._encoding)
        return _SplitField(raster, bayer, parts)


def _part_of_dark(dark: Dark, parity: int | None, index: int, count: int, bayer: str | None) -> Dark:
    """Return what belongs to a field, if it has a `parity`, and to one of its so many halves of a mosaic or bands."""
    images = dark.images if parity is None else fields.split(dark.images)[parity]
    channels = np.atleast_3d(images[0])
    if bayer:
        images = (mosaic.split(channels[..., 0], bayer)[index],)
    elif count > 1:
        images = (channels[..., index % channels.shape[2]],)
    return replace(dark, images=images)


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
                frame = picture.join()
                self._waiting_pictures -= 1
            self._waiting.popleft()
            if picture and not picture.is_wanted:
                continue
            if picture:
                self._observer.frame_done(picture.sigma)
            yield item, frame
