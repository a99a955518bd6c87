"""White balance, sharpening, grain and the colour's own strength, and changing them between frames."""

import pickle

import av
import cv2
import numpy as np
import pytest
from skimage import data

import rtfilter
from rtfilter import Denoiser
from rtfilter.denoiser import METHODS
from rtfilter.frames.curves import BT709, SRGB
from rtfilter.frames.yuv import ColourTags, Yuv
from tests.footage import COFFEE, SCENE, film, play, to_bytes
from tests.pictures import gain, holes, noisy, rms

PORTRAIT = data.astronaut()[:256, 100:356, ::-1].astype(float)
FACE, SUIT_RING = np.s_[90:150, 95:150], np.s_[20:60, 200:250]
# Blue, green and red of each, against daylight.
LAMPS = {"tungsten": (0.35, 1, 1.9), "warm LED": (0.5, 1, 1.45), "tube": (0.8, 1, 0.88), "shade": (1.22, 1, 0.88)}
SKINS = {"light": (130, 150, 194), "brown": (77, 112, 161), "dark": (68, 82, 115)}
LOOK = {"grain": 0.3, "sharpen": 1, "brighten": 1, "white_balance": True}


def lit(picture, light, curve=SRGB):
    signal = np.linspace(0, 1, 4096)
    return 255 * np.interp(curve.light(np.divide(picture, 255)) * light, curve.light(signal), signal)


def as_planes(bgr, tags=ColourTags()):  # noqa: B008
    luma, *chroma = np.moveaxis(bgr @ tags.from_bgr()[:3, :3].T + tags.black, 2, 0)
    return luma, *(cv2.resize(each, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for each in chroma)


def room(skin, wall=(150, 150, 150), paper=True):
    picture = np.full((96, 128, 3), wall, float)
    picture[20:, 40:90] = skin
    picture[60:90, 5:30] = 215 if paper else wall
    return picture


def planes_of(scene, count, sigma):
    return list(zip(*(film([plane] * count, sigma) for plane in as_planes(scene)), strict=True))


@pytest.mark.parametrize(("code", "curve"), [(2, SRGB), (1, BT709)])
@pytest.mark.parametrize("tags", [ColourTags(), ColourTags(True, "bt709")])
def test_brightening_undoes_a_loss_of_light_by_the_frames_own_tags(code, curve, tags):
    dim = Yuv(tuple(map(to_bytes, as_planes(lit(PORTRAIT, 1 / 4, curve), tags))), tags._replace(curve=code))
    result, below_knee = Denoiser(strength=0, brighten=2)(dim), PORTRAIT.max(axis=2) < 180
    for plane, expected in zip(result.planes, as_planes(PORTRAIT, tags), strict=True):
        step = len(PORTRAIT) // len(plane)
        assert abs(plane - expected)[below_knee[::step, ::step]].mean() < 1.2


def test_a_video_frames_tags_are_read():
    frame = av.VideoFrame.from_ndarray(np.repeat(np.uint8([40, 40, 128]), 32 * 96).reshape(-1, 96), "yuv420p")
    levels = []
    for frame.color_range, frame.color_trc in ((1, 2), (2, 2), (2, 8)):
        levels.append(Denoiser(brighten=2)(frame).to_ndarray()[0, 0])
    assert levels == [round(16 + lit(24 * 255 / 219, 4) * 219 / 255), round(lit(40, 4)), 160]


def test_auto_makes_a_pale_scene_pale_and_keeps_a_dark_face_dark():
    for skin in SKINS.values():
        scene = room(skin, wall=(190, 190, 190))
        result = Denoiser(strength=0, brighten="auto")(to_bytes(lit(scene, 1 / 8)))
        assert 0.8 < result[50, 60].mean() / np.mean(skin) < 1.2


@pytest.mark.parametrize("lamp", LAMPS)
@pytest.mark.parametrize("skin", SKINS)
@pytest.mark.parametrize("as_frame", [to_bytes, lambda bgr: np.float32(bgr / 255), lambda bgr: np.uint16(bgr * 257)])
def test_a_lamps_cast_goes_and_skin_gets_its_own_colour(lamp, skin, as_frame):
    frame = as_frame(lit(room(SKINS[skin]), 0.4 * np.array(LAMPS[lamp])))
    light = SRGB.light(Denoiser(strength=0, white_balance=True)(frame) / as_frame(np.array(255.0)))
    np.testing.assert_allclose(light[5, 5] / light[5, 5, 1], 1, atol=0.04)
    own = SRGB.light(np.divide(SKINS[skin], 255))
    np.testing.assert_allclose(light[50, 60] / light[50, 60, 1], own / own[1], rtol=0.08)


@pytest.mark.parametrize("wall", [(190, 120, 90), (225, 190, 165), (40, 40, 190), (90, 170, 80), (20, 20, 20)])
@pytest.mark.parametrize("skin", SKINS)
def test_no_wall_shirt_or_face_is_taken_for_white(wall, skin):
    frames = film([room(SKINS[skin], wall, paper=False)] * 3, 2)
    assert rms(play(frames, white_balance=True)[-1], play(frames)[-1]) < 2


@pytest.mark.parametrize("settings", [{}, {"method": "lee", "noise": "multiplicative"}, {"channel_order": "rgb"}])
def test_a_blown_highlight_stays_white(settings):
    frame = to_bytes(lit(room(SKINS["light"]), 0.4 * np.array(LAMPS["tungsten"])))
    frame[:10, 100:] = 255
    result = Denoiser(white_balance=True, **settings)(frame[..., ::-1] if "channel_order" in settings else frame)
    assert result[4, 110].min() >= 254 and np.ptp(result[10, 10]) <= 3


def test_white_balance_glides_to_a_new_lamp_and_holds_still_under_one():
    scenes = [lit(room(SKINS["dark"]), 0.4 * np.array(LAMPS[each])) for each in ["shade"] * 30 + ["tungsten"] * 150]
    casts = np.array(
        [np.subtract(*each[:15, :, ::2].mean(axis=(0, 1))) for each in play(film(scenes, 3), white_balance=True)]
    )
    assert np.ptp(casts[5:30]) < 1.5 and abs(np.diff(casts[32:])).max() < 4 and abs(casts[-1]) < 3


@pytest.mark.parametrize("method", ["temporal", "best", "lee"])
def test_sharpening_restores_detail_and_adds_no_grain(method):
    sharp = SCENE.copy()
    sharp[:, :60] = 100
    frames = film([cv2.GaussianBlur(sharp, (0, 0), 1)] * 12, 4)
    plain, result = (play(frames, method, sharpen=each)[-1] for each in (0, 1))
    assert gain(sharp, plain, result) > 0.3 and result[:, :50].std() < 1.08 * plain[:, :50].std()


def test_sharpening_steepens_an_edge_and_makes_no_halo():
    edge = to_bytes(cv2.GaussianBlur(np.where(np.arange(64) < 32, 60.0, 180) * np.ones((32, 1)), (0, 0), 1.2))
    result = Denoiser(noise=0, sharpen=4)(edge).astype(int)
    assert (result.min(), result.max(), np.diff(result).min()) == (60, 180, 0)
    assert np.diff(result).max() > 1.3 * np.diff(edge.astype(int)).max()


@pytest.mark.parametrize("method", ["fast", "temporal", "best"])
def test_grain_is_even_and_colourless(method):
    clean = as_planes(COFFEE.astype(float))
    luma, blue, _ = play(planes_of(COFFEE.astype(float), 20, 8), method, grain=0.5)[-1]
    left = (luma - clean[0]).reshape(6, 32, 8, 32).std(axis=(1, 3)) / 8
    assert left.min() > 0.45 and left.max() < 0.65 and rms(blue, clean[1]) < 0.25 * 8


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cleaned", [0, 1])
def test_luma_and_colour_have_their_own_strengths(method, cleaned):
    frames = planes_of(COFFEE.astype(float), 5, 8)
    result = play(frames, method, strength=1 - cleaned, chroma_strength=cleaned)[-1]
    np.testing.assert_array_equal(result[1 - cleaned], frames[-1][1 - cleaned])
    assert gain(as_planes(COFFEE.astype(float))[cleaned], frames[-1][cleaned], result[cleaned]) > 3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["planes", "bgr", "float"])
def test_settings_come_and_go_and_the_filter_goes_on(method, kind):
    frames = (
        planes_of(COFFEE / 2, 8, 4)
        if kind == "planes"
        else film([COFFEE / 2] * 8, 4, "float32" if kind == "float" else "uint8")
    )
    switched, plain, always = Denoiser(method), Denoiser(method), Denoiser(method, **LOOK)
    for index, frame in enumerate(frames):
        for name, value in LOOK.items():
            setattr(switched, name, value if index in (3, 4) else 0)
        results = [
            each(frame)
            for each in (switched, always if index in (3, 4) else plain, plain if index in (3, 4) else always)
        ]
        assert rms(results[0][0], results[1][0]) < (4 if method == "zed" else 1.2) < rms(results[0][0], results[2][0])
        context = switched._context if index == 0 else context  # noqa: F821
        assert switched._context is context


@pytest.mark.parametrize("method", ["temporal", "best", "lee"])
def test_missing_samples_stay_missing_and_harm_no_others(method):
    whole = noisy(lit(PORTRAIT[:96, :128], 0.3) / 255, 0.004, dtype="float32")
    image, settings = np.where(holes()[..., None], np.nan, whole), LOOK | {"white_balance": False}
    result = rtfilter.denoise(image, method, **settings)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(image))
    assert np.nanmax(abs(result - rtfilter.denoise(whole, method, **settings))) < 0.12


def test_the_look_does_not_depend_on_the_threads():
    frames = planes_of(np.tile(COFFEE / 2, (3, 3, 1)), 3, 4)
    np.testing.assert_equal(play(frames, threads=1, **LOOK), play(frames, threads=3, **LOOK))


def test_the_settings_are_pickled_and_checked():
    settings = LOOK | {"chroma_strength": 0, "destripe": True}
    copy = pickle.loads(pickle.dumps(Denoiser(dark=np.ones((2, 2)), **settings)))
    assert {name: getattr(copy, name) for name in settings} == settings and copy.dark.shape == (2, 2)
    for name, value in {
        "grain": 1.5,
        "sharpen": -1,
        "chroma_strength": "2",
        "white_balance": "no",
        "dark": "a.png",
    }.items():
        with pytest.raises((ValueError, TypeError), match=name):
            setattr(copy, name, value)
