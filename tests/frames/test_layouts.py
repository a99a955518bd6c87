import pickle

import av
import cv2
import numpy as np
import pytest

from rtfilter import Denoiser
from tests.pictures import hills, noisy

pytestmark = pytest.mark.filterwarnings("error")


def planes(down=2):
    chroma = (96 // down, 64)
    return noisy(hills(), 8), noisy(hills(60, 100, chroma), 5, 1), noisy(hills(150, 190, chroma), 5, 2)


def i420(y, u, v):
    return np.concatenate([y.ravel(), u.ravel(), v.ravel()]).reshape(-1, y.shape[1])


def nv12(y, u, v):
    return np.vstack([y, np.dstack([u, v]).reshape(len(u), -1)])


def yuyv(y, u, v):
    return np.dstack([y, np.dstack([u, v]).reshape(y.shape)])


LAYOUTS = {"i420": (i420, 2), "nv12": (nv12, 2), "yuyv": (yuyv, 1)}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_one_buffer_is_filtered_as_its_planes_are(layout):
    pack, down = LAYOUTS[layout]
    frame, expected = pack(*planes(down)), pack(*Denoiser()(planes(down)))
    denoiser = pickle.loads(pickle.dumps(Denoiser(layout=layout)))
    np.testing.assert_array_equal(denoiser(frame), expected)
    strided = np.asfortranarray(frame)
    assert Denoiser(layout=layout)(strided, out=strided) is strided
    np.testing.assert_array_equal(strided, expected)


def test_these_are_the_shapes_of_opencv():
    flat = [np.full(plane.shape, level, np.uint8) for plane, level in zip(planes(), (120, 90, 170), strict=True)]
    wide = [flat[0], *(plane.repeat(2, 0) for plane in flat[1:])]
    expected = cv2.cvtColor(i420(*flat), cv2.COLOR_YUV2BGR_I420)
    np.testing.assert_array_equal(cv2.cvtColor(nv12(*flat), cv2.COLOR_YUV2BGR_NV12), expected)
    np.testing.assert_array_equal(cv2.cvtColor(yuyv(*wide), cv2.COLOR_YUV2BGR_YUY2), expected)


def test_nv12_may_come_as_two_arrays():
    (y, u, v), expected = planes(), Denoiser()(planes())
    luma, chroma = Denoiser(layout="nv12")((y, np.dstack([u, v])))
    np.testing.assert_array_equal(luma, expected[0])
    np.testing.assert_array_equal(chroma, np.dstack(expected[1:]))
    with pytest.warns(UserWarning, match="nv12"):
        np.testing.assert_array_equal(Denoiser()((y, np.dstack([u, v])))[1], chroma)


@pytest.mark.parametrize("layout", ["nv12", "yuyv"])
def test_interleaved_chroma_is_noticed(layout):
    pack, down = LAYOUTS[layout]
    with pytest.warns(UserWarning, match=f"layout='{layout}'"):
        result = Denoiser("lee")(frame := pack(*planes(down)))
    np.testing.assert_array_equal(result, Denoiser("lee", layout=layout)(frame))
    assert not np.array_equal(result, Denoiser("lee", alpha=False)(frame))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_another_shape_is_refused(layout):
    with pytest.raises(ValueError, match=r"has the shape .* got \(10, 11\)"):
        Denoiser(layout=layout)(np.zeros((10, 11), np.uint8))


KINDS = {
    "grey": lambda: planes()[0],
    "bgr": lambda: np.dstack([planes()[0]] * 3),
    "planes": planes,
    "av": lambda: av.VideoFrame.from_ndarray(i420(*planes()), format="yuv420p"),
}


def flat(frame):
    return np.concatenate([np.ravel(part) for part in (frame.to_ndarray() if hasattr(frame, "pts") else frame)])


@pytest.mark.parametrize("method", ["temporal", "best", "lee", "zed"])
@pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)
def test_out_is_filled_and_may_be_spoilt_between_frames(method, make):
    plain, apart, in_place = (Denoiser(method) for _ in range(3))
    for _ in range(3):
        expected, source, out, frame = flat(plain(make())), make(), make(), make()
        assert apart(source, out=out) is out and in_place(frame, out=frame) is frame
        np.testing.assert_array_equal(flat(source), flat(make()))
        for result in (out, frame):
            np.testing.assert_array_equal(flat(result), expected)
            for part in () if hasattr(result, "pts") else result:
                part[...] = 0


@pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)
def test_an_out_of_another_kind_is_refused(make):
    with pytest.raises((TypeError, ValueError), match="out"):
        Denoiser("lee")(make(), out=np.zeros((5, 5), np.uint8))
