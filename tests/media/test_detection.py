"""Fields and channels that a file does not declare are found, and filtered apart."""

from functools import partial

import numpy as np
import pytest
import tifffile

from rtfilter import Denoiser, denoise_file
from rtfilter.cli.main import main
from rtfilter.errors import UsageError
from rtfilter.media.combing import CombDetector
from tests.footage import SCENE, film, pan
from tests.media.material import PICTURE, ffmpeg, lumas, observe
from tests.pictures import gain


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def combed(order, speed, count=24):
    """Return a pan that moves by `speed` pixels from each field to the next."""
    moments = np.array([np.roll(SCENE, speed * time, axis=1) for time in range(2 * count)])
    frames, later = moments[::2].copy(), np.s_[:, int(order == "tff") :: 2]
    frames[later] = moments[1::2][later]
    return frames


def write_y4m(frames):
    with open("in.y4m", "wb") as file:  # noqa: PTH123
        file.write(b"YUV4MPEG2 W256 H192 F25:1 Ip Cmono\n")
        file.writelines(b"FRAME\n" + frame.tobytes() for frame in frames)


@pytest.mark.parametrize("order", ["tff", "bff"])
@pytest.mark.parametrize("speed", [2, 3, -8])
def test_combed_video_is_filtered_as_if_its_fields_were_declared(order, speed):
    write_y4m(before := film(clean := combed(order, speed), 8))
    assert "--field-order" in denoise_file("in.y4m", "found.y4m").notes[0]
    assert not denoise_file("in.y4m", "told.y4m", field_order=order).notes
    assert len(lumas("found.y4m")) == len(before)
    np.testing.assert_array_equal(lumas("found.y4m")[8:], lumas("told.y4m")[8:])
    assert gain(clean, lumas("told.y4m"), lumas("found.y4m")) > -0.5


def test_a_method_that_looks_ahead_loses_no_frame_when_combing_is_found():
    write_y4m(film(combed("tff", 3, 14), 8))
    assert denoise_file("in.y4m", "found.y4m", partial(Denoiser, "best")).notes
    denoise_file("in.y4m", "told.y4m", partial(Denoiser, "best"), field_order="tff")
    np.testing.assert_array_equal(lumas("found.y4m")[8:], lumas("told.y4m")[8:])


def test_the_user_may_call_combed_video_progressive():
    write_y4m(film(combed("tff", 3), 8))
    assert not observe("in.y4m", "out.y4m", calls=(calls := []), field_order="progressive").notes
    assert {len(picture) for _, picture in calls} == {192}


def test_combing_is_found_soon_after_a_long_still_start():
    detector = CombDetector()
    verdicts = [detector.is_combed(frame) for frame in film([*[SCENE] * 50, *combed("tff", 3)], 8)]
    assert 50 < verdicts.index(True) < 70


def test_a_few_combed_frames_far_apart_are_no_verdict():
    frames = [SCENE] * 1000
    frames[1::300] = combed("tff", 3, 4)
    assert not any(map(CombDetector().is_combed, film(frames, 4)))


@pytest.mark.parametrize("step", [(0, 40), (1, 0), (31, 7), None])
def test_stripes_that_move_or_blink_are_not_taken_for_combing(step):
    scenes = [SCENE.copy() for _ in range(20)]
    for time, scene in enumerate(scenes):
        stripes = np.zeros_like(scene)
        stripes[20:70:2, 30:90] = 60 if step or time % 2 else 0
        scene += np.roll(stripes, np.multiply(step or (0, 0), time), axis=(0, 1))
    assert not any(map(CombDetector().is_combed, film(scenes, 4)))


@pytest.mark.parametrize("sigma", [0, 8, 40])
@pytest.mark.parametrize("stripes", [0, 60])
def test_noise_motion_and_fine_stripes_are_not_taken_for_combing(sigma, stripes):
    scenes, detector = pan(SCENE, 3, 12), CombDetector()
    for scene in scenes:
        scene[20:90:2, 30:200] += stripes
    assert not any(map(detector.is_combed, film(scenes, sigma)))


@pytest.mark.parametrize("photons", [0.02, 0.05, 0.2, 1])
def test_sparse_photons_are_not_taken_for_combing(photons):
    assert not any(map(CombDetector().is_combed, np.random.default_rng(0).poisson(photons, (12, 240, 320))))


def write_turns(count, turns=4):
    """Write a stack whose pages take turns between channels, with its axes named and without."""
    views = [np.roll(pan(SCENE, 0.5, turns), 30 * channel, axis=2) for channel in range(count)]
    stack = np.array([film(view, 10) for view in views]).swapaxes(0, 1)
    tifffile.imwrite("named.tif", stack, photometric="minisblack", metadata={"axes": "TCYX"})
    tifffile.imwrite("bare.tif", stack.reshape(-1, *stack.shape[2:]), photometric="minisblack", metadata=None)


def denoisers_for(source, output, **options):
    """Return how many Denoisers got pictures, and the notes."""
    notes = observe(source, output, calls=(calls := []), overwrite=True, **options).notes
    return len({id(denoiser) for denoiser, _ in calls}), "".join(notes)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 8])
@pytest.mark.parametrize("output", ["out.tif", "out.mkv"])
def test_channels_that_take_turns_are_kept_apart(count, output):
    write_turns(count)
    assert denoisers_for("named.tif", output) == (count, "")
    found, notes = denoisers_for("bare.tif", output)
    assert found == count and (f"between {count} channels" in notes) == (count > 1)
    assert denoisers_for("bare.tif", output, channels=1) == (1, "")
    assert denoisers_for("bare.tif", output, channels=2) == (2, "")


def test_found_channels_give_what_named_ones_give_and_are_measured_apart(capsys):
    write_turns(3, turns=10)
    for name in ("named", "bare"):
        assert main(["denoise", f"{name}.tif", f"{name}_out.tif", "--method=temporal"]) == 0
    np.testing.assert_array_equal(*(tifffile.imread(f"{name}_out.tif").ravel() for name in ("named", "bare")))
    assert "rtfilter: note: the pages take turns" in capsys.readouterr().err
    assert main(["estimate", "bare.tif"]) == 0 and "grey 3" in capsys.readouterr().out


def test_channels_are_found_in_heavy_noise():
    scene = SCENE[::3, ::3]
    tifffile.imwrite("in.tif", film([scene, scene + 18 * np.sign(scene - 120)] * 6, 40, "float32"), metadata=None)
    assert denoisers_for("in.tif", "out.tif")[0] == 2


def test_two_pairs_of_similar_channels_are_four():
    pair = [SCENE, SCENE[::-1]]
    tifffile.imwrite("in.tif", film([*pair, *(each + 6 for each in pair)] * 5, 5), metadata=None)
    assert denoisers_for("in.tif", "out.tif")[0] == 4


def test_a_flickering_lamp_is_no_second_channel():
    tifffile.imwrite("faint.tif", film([SCENE, 0.9 * SCENE] * 6, 5), metadata=None)
    assert denoisers_for("faint.tif", "out.tif") == (1, "")
    tifffile.imwrite("deep.tif", film([SCENE, 0.5 * SCENE] * 6, 5), metadata=None)
    assert denoisers_for("deep.tif", "out.tif")[0] == 2
    assert not denoise_file("deep.tif", "steady.tif", partial(Denoiser, "lee", deflicker=True)).notes


def test_channels_are_refused_for_a_video():
    with pytest.raises(UsageError, match="--channels"):
        observe(ffmpeg(PICTURE, "in.y4m"), "out.y4m", channels=2)
