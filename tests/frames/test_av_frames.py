import copy
from fractions import Fraction

import av
import numpy as np
import pytest

from rtfilter import Denoiser
from rtfilter.frames import av_frames
from rtfilter.frames.av_frames import through_filters
from rtfilter.frames.unpacking import unpack

# Each format, and a planar one with the same samples, which FFmpeg converts to without loss.
TWINS = {
    "yuv420p": ["yuv420p", "nv12", "nv21"],
    "yuv422p": ["nv16", "yuyv422", "uyvy422", "yvyu422"],
    "yuv444p": ["nv24", "nv42", "vuyx"],
    "yuv420p10le": ["yuv420p10be", "p010le", "p010be"],
    "yuv420p16le": ["p016le"],
    "yuv422p10le": ["p210le", "y210le"],
    "gbrp": ["gbrp", "rgb24", "bgr24", "rgb0", "0bgr"],
    "gbrp16le": ["rgb48le", "bgr48be"],
    "gray": ["gray"],
    "gray16le": ["gray16be"],
}


def random_frame(pixel_format, width=48, height=18):
    pixels = np.random.default_rng(0).integers(0, 256, (height, width, 4), np.uint8)
    return av.VideoFrame.from_ndarray(pixels, format="rgba").reformat(format=pixel_format, threads=1)


def samples(frame):
    """The planes of a planar frame, read without the code under test."""
    dtype = np.uint8 if frame.format.components[0].bits == 8 else np.uint16
    planes = [frame.planes[part.plane] for part in frame.format.components]
    return [np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width] for plane in planes]


def halved(frame):
    unpacked = unpack(frame)
    return unpacked.pack(tuple(image // 2 for image in unpacked.images))


@pytest.mark.parametrize(("twin", "name"), [(twin, name) for twin, names in TWINS.items() for name in names])
def test_the_filter_sees_the_true_samples_and_its_result_comes_back(twin, name):
    frame = random_frame(twin).reformat(format=name, threads=1)
    before = [plane.copy() for plane in samples(frame.reformat(format=twin, threads=1))]
    (images, _, bit_depth, *_), result = unpack(frame), halved(frame)
    planes = np.moveaxis(images[0], 2, 0) if images[0].ndim == 3 else images
    assert (bit_depth or 8) == frame.format.components[0].bits
    assert result.format.name == name
    after, untouched = samples(result.reformat(format=twin, threads=1)), samples(frame.reformat(format=twin, threads=1))
    for index, original in enumerate(before):
        np.testing.assert_array_equal(planes[index], original)
        np.testing.assert_array_equal(after[index], original // 2)
        np.testing.assert_array_equal(untouched[index], original)


@pytest.mark.parametrize("name", ["rgba", "argb", "bgra", "rgba64le", "gbrap", "yuva420p", "vuya", "ya8", "ayuv64le"])
def test_alpha_passes_through(name):
    frame = random_frame(name)
    before, after = (each.to_ndarray(format="rgba", threads=1) for each in (frame, halved(frame)))
    np.testing.assert_array_equal(after[..., 3], before[..., 3])
    assert (after[..., :3] != before[..., :3]).mean() > 0.5


@pytest.mark.parametrize("name", ["yuv420p", "nv12", "yuyv422", "yuv410p", "rgb565le", "x2rgb10le", "grayf32le"])
def test_odd_sizes_and_rare_formats_come_back_alike(name):
    frame = random_frame(name, 33, 17)
    other = through_filters(frame, ("vflip", {}))  # so that the samples can only arrive by being packed
    result = unpack(other).pack(unpack(frame).images)
    assert (result.format.name, result.width, result.height) == (name, 33, 17)
    assert (
        np.abs(
            result.to_ndarray(format="rgb24", threads=1).astype(int) - frame.to_ndarray(format="rgb24", threads=1)
        ).mean()
        < 3
    )


def test_a_bottom_up_frame_is_read_the_right_way_up():
    frame = through_filters(random_frame("yuv420p"), ("vflip", {}))
    assert frame.planes[0].line_size < 0
    expected = random_frame("yuv420p").to_ndarray()[:18][::-1] // 2
    np.testing.assert_array_equal(halved(frame).to_ndarray()[:18], expected)


def test_a_frame_over_a_users_array_leaves_it_alone():
    array = np.full((16, 16, 3), 200, np.uint8)
    result = halved(av.VideoFrame.from_numpy_buffer(array, format="bgr24"))
    assert (array == 200).all()
    assert (result.to_ndarray() == 100).all()
    assert (result.pts, result.time_base) == (None, None)


@pytest.mark.parametrize("name", ["yuv420p", "nv12", "yuyv422", "p010le", "bgr24"])
@pytest.mark.parametrize("channels", [1, 3], ids=["grey noise", "colour noise"])
def test_the_denoiser_cleans_a_frame_and_keeps_its_tags(name, channels):
    noise = np.random.default_rng(0).normal(128, 8, (96, 128, channels)).astype(np.uint8)
    frame = av.VideoFrame.from_ndarray(noise.repeat(3 // channels, 2), format="rgb24").reformat(format=name, threads=1)
    frame = through_filters(frame, ("setfield", {"mode": "tff"}))
    tags = {"pts": 3003, "dts": 3000, "duration": 1001, "time_base": Fraction(1, 30000)}
    tags |= {"color_range": 2, "colorspace": 0 if name == "bgr24" else 1, "color_primaries": 1, "color_trc": 13}
    for tag, value in tags.items():
        setattr(frame, tag, value)
    result = Denoiser()(frame)
    assert {tag: getattr(result, tag) for tag in tags} == tags
    assert result.interlaced_frame
    assert result.to_ndarray(format="gray", threads=1).std() < 0.6 * frame.to_ndarray(format="gray", threads=1).std()


def test_an_empty_frame_is_refused():
    with pytest.raises(ValueError, match="empty"):
        Denoiser()(av.VideoFrame())


def blank(name):
    frame = av.VideoFrame(34, 18, name)
    for plane in frame.planes:
        plane.update(bytes(plane.buffer_size))
    return frame


REFUSED = {"rgb4", "bgr4", "v30xbe", "x2rgb10be", "x2bgr10be", "xv30be"}  # FFmpeg cannot read these either
IN_MEMORY = sorted(name for name in av.video.format.names if av.VideoFormat(name).components)


@pytest.mark.parametrize("name", IN_MEMORY)
def test_every_pixel_format_is_filtered_or_refused_by_name(name):
    if name in REFUSED:
        with pytest.raises(ValueError, match=name):
            Denoiser("lee")(blank(name))
        return
    result = Denoiser("lee")(blank(name))
    assert (result.width, result.height) == (34, 18)
    assert result.format.name == name or name.startswith(("pal8", "bayer", "uyyvyy"))


@pytest.mark.parametrize(
    "name",
    [
        "vyu444",
        "uyva",
        "ayuv",
        "xv36le",
        "xv48be",
        "y212le",
        "y216le",
        "p412be",
        "nv20le",
        "yuv444p10msble",
        "gbrp12msble",
    ],
)
def test_rare_packings_have_their_components_in_the_right_order(name):
    if name not in av.video.format.names:
        pytest.skip("this PyAV does not know it")
    flat = av.VideoFrame.from_ndarray(np.full((16, 32, 3), (200, 120, 40), np.uint8), format="rgb24")
    twin = flat if av.VideoFormat(name).is_rgb else flat.reformat(format="yuv444p", threads=1)
    frame = twin.reformat(format=name, threads=1)
    found, expected = (np.array([view.mean() for view in av_frames.samples(each)[:3]]) for each in (frame, twin))
    np.testing.assert_allclose(found / 2 ** (frame.format.components[0].bits - 8), expected, atol=2)


@pytest.mark.parametrize(("name", "dtype"), [("yaf32le", "<f4"), ("rgbaf32be", ">f4"), ("rgbf16le", "<f2")])
def test_floats_above_one_are_denoised_and_not_clipped(name, dtype):
    frame, count = av.VideoFrame(128, 96, name), len(av.VideoFormat(name).components)

    def values(each):
        return np.frombuffer(each.planes[0], dtype).reshape(96, -1, count)[:, :128]

    values(frame)[...] = np.random.default_rng(0).normal(6, 0.3, (96, 128, count))
    after = values(Denoiser(alpha=True)(frame))[..., 0].astype(float)
    assert after.mean() == pytest.approx(6, abs=0.02)
    assert after.std() < 0.2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["rgba", "yuva420p", "ya8"])
def test_a_frames_alpha_stays_however_noisy(name):
    frame = random_frame(name)
    np.testing.assert_array_equal(*(av_frames.components(each)[-1] for each in (frame, Denoiser("lee")(frame))))


@pytest.mark.parametrize("method", ["temporal", "best"])
def test_interlaced_frames_are_filtered_field_by_field(method):
    images = list(np.random.default_rng(0).normal(100, 8, (9, 65, 96)).astype(np.uint8))
    expected = np.empty_like(images)
    for parity in (0, 1):
        expected[:, parity::2] = list(Denoiser(method).map(image[parity::2] for image in images))
    np.testing.assert_array_equal(list(copy.copy(Denoiser(method, interlaced=True)).map(images)), expected)
    flag = "setfield", {"mode": "bff"}
    frames = [av_frames.through_filters(av.VideoFrame.from_ndarray(image, "gray"), flag) for image in images]
    np.testing.assert_array_equal([each.to_ndarray() for each in Denoiser(method).map(frames)], expected)
    whole = [each.to_ndarray() for each in Denoiser(method, interlaced=False).map(frames)]
    np.testing.assert_array_equal(whole, list(Denoiser(method).map(images)))
