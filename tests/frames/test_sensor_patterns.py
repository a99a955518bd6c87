"""Stripes, and the fixed pattern and hot pixels that a dark frame shows."""

import json

import numpy as np
import pytest
from PIL import Image
from skimage import data

import rtfilter
from rtfilter import Denoiser
from rtfilter.cli.main import main
from tests.footage import COFFEE, SCENE, film, play, to_bytes
from tests.media.material import ffmpeg, lumas
from tests.pictures import gain, hills, noisy, rms

RANDOM = np.random.default_rng(0)
COLUMNS, ROWS = RANDOM.normal(0, 5, SCENE.shape[1]), RANDOM.normal(0, 5, (len(SCENE), 1))
VIEW = hills(60, 170)
HOT = RANDOM.random(VIEW.shape) < 0.003
PATTERN = RANDOM.normal(0, 3, VIEW.shape) + 240 * HOT
DARK = np.mean([noisy(16 + PATTERN, 4, 100 + seed) for seed in range(64)], axis=0)


@pytest.mark.parametrize("stripes", [COLUMNS, ROWS, COLUMNS + ROWS], ids=["columns", "rows", "both"])
@pytest.mark.parametrize("count", [1, 12])
def test_stripes_go_from_stills_and_from_video(stripes, count):
    frames = film([SCENE + stripes] * count, 4)
    assert gain(SCENE, play(frames)[-1], play(frames, destripe=True)[-1]) > 3


@pytest.mark.parametrize(("dtype", "scale", "black"), [("uint16", 3, 7000), ("float32", 1e-3, -1), ("int16", 1, -99)])
def test_stripes_go_in_any_units_and_from_each_colour(dtype, scale, black):
    clean, stripes = COFFEE * scale * 1.0 + black, RANDOM.normal(0, 6 * scale, COFFEE.shape[1:])
    image = noisy(clean + stripes, 3 * scale, dtype="float64").astype(dtype)
    assert gain(clean, rtfilter.denoise(image, "temporal"), rtfilter.denoise(image, "temporal", destripe=True)) > 3


@pytest.mark.parametrize("name", ["camera", "brick", "grass", "page", "text", "checkerboard", "rocket"])
@pytest.mark.parametrize("sigma", [0, 5])
def test_a_picture_without_stripes_is_left_alone(name, sigma):
    for frame, result in zip(
        frames := film([getattr(data, name)()] * 3, sigma), play(frames, strength=0, destripe=True), strict=True
    ):
        np.testing.assert_array_equal(result, frame)


@pytest.mark.parametrize("level", [-40, 300])
def test_a_clipped_area_gets_no_stripes_and_misleads_no_others(level):
    scene = hills(shape=SCENE.shape)
    scene[:110] = level
    result = Denoiser(strength=0, destripe=True)(noisy(scene + COLUMNS, 1))
    assert np.ptp(result[:110]) == 0 and rms(result[110:], scene[110:]) < 2.5


def test_a_mast_is_not_a_stripe():
    scene = hills(shape=SCENE.shape)
    scene[:, 100:103] += 60
    assert rms(play(film([scene + COLUMNS] * 5, 3), destripe=True)[-1][:, 95:108], scene[:, 95:108]) < 4


def test_a_new_pattern_is_followed_and_destriping_may_be_switched():
    denoiser = Denoiser(strength=0, destripe=True)
    *_, result = map(denoiser, frames := film([SCENE + COLUMNS] * 5 + [SCENE + COLUMNS[::-1]] * 130, 1))
    denoiser.destripe = False
    assert rms(result, SCENE) < 2.5 and np.array_equal(denoiser(frames[0]), frames[0])


@pytest.mark.parametrize("method", ["temporal", "best"])
def test_a_dark_frame_takes_the_pattern_and_the_hot_pixels_and_keeps_the_level(method):
    error = list(Denoiser(method, dark=DARK).map(film([VIEW + PATTERN] * 30, 4)))[-1] - VIEW
    assert abs(error.mean()) < 0.2 and error.std() < 0.8 and abs(error).max() < 6


def test_rounding_leaves_no_pattern_of_its_own():
    pattern = RANDOM.uniform(-0.5, 0.5, VIEW.shape)
    assert (
        rms(np.mean(play([np.full(VIEW.shape, 100, np.uint8)] * 30, strength=0, dark=pattern), axis=0), 100 - pattern)
        < 0.05
    )


def test_a_blot_of_hot_pixels_is_mended_from_beyond_it():
    dark = np.zeros(VIEW.shape)
    dark[:2, :2] = dark[40:42, 50:52] = 200
    assert abs(Denoiser(strength=0, dark=dark)(to_bytes(VIEW + dark)) - VIEW).max() < 4


def test_a_dark_frame_of_other_planes_gives_its_luma():
    luma, chroma = to_bytes(VIEW + PATTERN), np.full((48, 64), 128, np.uint8)
    result = Denoiser(strength=0, dark=np.dstack([DARK] * 3))((luma, chroma, chroma))
    assert rms(result[0], VIEW) < 0.8 and np.array_equal(result[1], chroma)
    assert (
        rms(Denoiser(strength=0, dark=(DARK, chroma * 1.0, chroma * 1.0))(np.dstack([luma] * 3)), VIEW[..., None]) < 0.8
    )


def test_a_dark_frame_of_another_size_is_refused_and_the_filter_goes_on_without_it():
    denoiser, frames = Denoiser(), film([VIEW] * 4, 4)
    denoiser(frames[0])
    denoiser.dark = np.zeros((10, 20))
    with pytest.raises(ValueError, match="dark frame is 20x10, but the picture is 128x96"):
        denoiser(frames[1])
    denoiser.dark = None
    np.testing.assert_array_equal(denoiser(frames[1]), play(frames)[1])


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, scene in (("in", VIEW + PATTERN), ("dark", 16 + PATTERN)):
        np.array([noisy(scene, 2, len(name) * 100 + seed) for seed in range(24)]).tofile(f"{name}.raw")
        ffmpeg("-f rawvideo -pix_fmt gray -s 128x96 -i {} -c:v ffv1", f"{name}.mkv", f"{name}.raw")
    Image.fromarray(np.uint16(DARK * 257)).save("dark.png")


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("more", ["", "--field-order tff", "--bayer rggb"])
@pytest.mark.parametrize("dark", ["dark.mkv", "dark.png"])
def test_the_flag_takes_a_clip_or_a_picture_of_any_depth(dark, more):
    assert not main(f"denoise in.mkv out.mkv --codec ffv1 --dark {dark} {more}".split())
    assert rms(lumas("out.mkv")[-1], VIEW) < 0.9


@pytest.mark.usefixtures("files")
def test_a_wrong_dark_file_is_named(capsys):
    Image.new("L", (8, 6)).save("small.png")
    for name, words in (("small.png", "small.png is 8x6, but the picture is 128x96"), ("none.png", "no file")):
        assert main(["denoise", "in.mkv", "out.mkv", "--dark", name]) and words in capsys.readouterr().err


def test_estimate_tells_of_stripes(tmp_path, capsys):
    for stripes, name in ((COLUMNS, "striped.png"), (0, "plain.png")):
        Image.fromarray(noisy(SCENE + stripes, 3)).save(tmp_path / name)
        main(["estimate", str(tmp_path / name)])
        assert ("--destripe" in capsys.readouterr().out) == (name == "striped.png")
    main(["estimate", str(tmp_path / "striped.png"), "--json"])
    assert json.loads(capsys.readouterr().out)["stripes"] == pytest.approx({"columns": 5, "rows": 0}, abs=1)
