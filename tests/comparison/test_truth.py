"""A score is that of the filter: not of the way in which a reference was stored, or of frames that say nothing."""

import json
import shlex
from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

import rtfilter
from rtfilter.cli.main import main
from rtfilter.errors import RtfilterError, UsageError
from tests.media.material import FFMPEG, ffmpeg
from tests.programs import posix_only

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level("INFO", "rtfilter")
    return tmp_path


def texture(height, width, seed=1):
    smooth = cv2.GaussianBlur(np.random.default_rng(seed).normal(0, 1, (height, width)), (0, 0), 2)
    return np.rint(128 + 30 * smooth / smooth.std()).clip(0, 255).astype(np.uint8)


def pan(frames, step=2, seed=1):
    wide = texture(64, 96 + frames * step, seed)
    return np.array([wide[:, n * step :][:, :96] for n in range(frames)])


def noisy(clean, sigma=8, seed=0):
    return np.rint(clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)).clip(0, 255).astype(np.uint8)


def blur(clip):
    return np.array([cv2.blur(frame, (3, 3)) for frame in clip])


def psnr(clip, reference, **options):
    return rtfilter.compare(clip, blur, reference=reference, **options)[1]["psnr"]


PAN = pan(24)
ALL = list(range(24))


@pytest.mark.parametrize(
    ("ours", "theirs", "scored"),
    [
        (ALL[:-1], ALL[1:], 22),
        (ALL[7:], ALL[:-7], 10),
        (ALL[5:12], ALL, 7),
        (ALL, ALL[5:12], 7),
        (ALL, ALL[:9] + ALL[10:], 23),
        (ALL[:9] + ALL[8:-1], ALL, 23),
        (ALL[::2], ALL, 12),
        (ALL, ALL[::2], 12),
    ],
    ids=["ahead", "behind", "longer", "shorter", "drops one", "clip repeats one", "twice the rate", "half the rate"],
)
def test_a_reference_out_of_step_scores_as_one_in_step(ours, theirs, scored, caplog):
    assert psnr(noisy(PAN[ours]), PAN[theirs]) == pytest.approx(psnr(noisy(PAN), PAN), abs=0.2)
    assert f"{scored} of its {len(ours)} frames are scored" in caplog.text


def test_a_small_thing_that_moves_is_enough_to_align_by(caplog):
    clean = PAN[:1].repeat(20, axis=0)
    for index, frame in enumerate(clean):
        frame[20:26, 3 * index : 3 * index + 6] += 20
    psnr(noisy(clean[1:]), clean[:-1])
    assert "frame 0 is aligned with its reference's frame 1;" in caplog.text


def test_a_still_scene_is_aligned_past_its_references_leader():
    still = PAN[:1].repeat(12, axis=0)
    led = np.concatenate([0 * still[:3] + np.eye(64, 96, dtype=np.uint8), still[3:]])
    assert psnr(noisy(still), led) == pytest.approx(psnr(noisy(still), still), abs=0.2)


@pytest.mark.parametrize("shift", [(1, 0), (-3, 1), (5, -7)])
@pytest.mark.parametrize("frames", [1, 12])
def test_a_shifted_reference_scores_as_one_in_place(shift, frames, caplog):
    clean = PAN[:frames]
    assert psnr(noisy(clean), np.roll(clean, shift, (1, 2))) == pytest.approx(psnr(noisy(clean), clean), abs=0.3)
    assert f"{shift[0]:+} in y" in caplog.text


@pytest.mark.parametrize("sigma", [0, 8, 100])
@pytest.mark.parametrize("clean", [PAN, PAN[:1].repeat(9, axis=0), PAN // 16, PAN[:3, :7, :7], 0 * PAN + 128])
def test_the_right_reference_is_left_as_it_is(clean, sigma, caplog):
    assert psnr(noisy(clean, sigma), clean) == psnr(noisy(clean, sigma), clean, align=False)
    assert not caplog.text


def test_two_takes_of_a_still_scene_are_left_as_they_are(caplog):
    still = PAN[:1].repeat(20, axis=0)
    psnr(noisy(still), noisy(still, np.resize([5, 3, 3, 3, 3, 3, 4], 20)[:, None, None], seed=1))
    assert not caplog.text


def test_the_command_says_what_it_aligned_and_can_be_told_not_to(capsys):
    for name, frames in (("in.tif", noisy(PAN[1:])), ("clean.tif", PAN[:-1])):
        first, *others = map(Image.fromarray, frames)
        first.save(name, save_all=True, append_images=others)
    scores = []
    for flags in ([], ["--no-align"]):
        assert (
            main(["compare", "in.tif", "--reference=clean.tif", "--with=lee", "--output=out", "--overwrite", *flags])
            == 0
        )
        saved = json.loads(Path("out/results.json").read_text())
        assert ("aligned" in capsys.readouterr().err) == bool(saved["notes"]) == (not flags)
        scores.append(saved["rows"][1]["psnr"])
    assert scores[0] > scores[1] + 6


def video(name, matrix="smpte170m", levels="tv", pixel_format="yuv420p", more="null"):
    source = "-f lavfi -i testsrc2=size=96x64:duration=0.24"
    graph = (
        f"format=rgb24,gblur=sigma=3,scale=out_color_matrix={matrix}:out_range={levels},format={pixel_format},{more}"
    )
    return ffmpeg(f"{source} -vf {graph} -c:v ffv1", name)


NOISE, UNTAGGED = "noise=alls=14:allf=t", "setparams=range=unknown:colorspace=unknown"


@pytest.mark.parametrize("yuv", [False, True])
@pytest.mark.parametrize(
    "stored",
    [
        {"matrix": "bt709"},
        {"levels": "pc"},
        {"matrix": "bt2020nc", "levels": "pc", "pixel_format": "yuv420p10le"},
        {"matrix": "bt709", "more": UNTAGGED},
        {"levels": "pc", "more": UNTAGGED},
        {"more": "setparams=colorspace=bt709"},
    ],
    ids=str,
)
def test_a_references_matrix_and_range_do_not_move_the_score(stored, yuv):
    clip = video("in.mkv", more=NOISE)
    right = psnr(clip, video("right.mkv"), yuv=yuv)
    assert psnr(clip, video("other.mkv", **stored), yuv=yuv) == pytest.approx(right, abs=0.5)


def test_a_clip_that_has_lost_its_tags_takes_its_references():
    clean = video("clean.mkv", "bt709", "pc")
    tagged = video("tagged.mkv", "bt709", "pc", more=NOISE)
    ffmpeg("-i tagged.mkv -f rawvideo", "samples.yuv")
    bare = ffmpeg("-f rawvideo -s 96x64 -pix_fmt yuv420p -i samples.yuv", "bare.y4m")
    assert psnr(bare, clean) == psnr(tagged, clean)


@pytest.mark.parametrize("pixel_format", ["yuv444p", "gbrp"])
def test_a_reference_in_other_planes_is_converted_to_the_clips(pixel_format):
    clip = video("in.mkv", more=NOISE)
    other = video(
        "other.mkv", levels="pc", pixel_format=pixel_format, more="format=bgr0" if pixel_format == "gbrp" else "null"
    )
    assert psnr(clip, other, yuv=True) == pytest.approx(psnr(clip, video("right.mkv"), yuv=True), abs=0.5)


def test_grey_in_another_range_is_converted():
    limited = np.rint(16 + PAN * (219 / 255)).astype(np.uint8)
    for clean, other in ((PAN, limited), (limited, PAN)):
        assert psnr(noisy(clean), other) == pytest.approx(psnr(noisy(clean), clean), abs=0.2)


@pytest.mark.parametrize("yuv", [False, True])
def test_a_program_that_converts_or_loses_the_tags_is_scored_on_its_pictures(yuv):
    graphs = UNTAGGED, "scale=out_range=tv:out_color_matrix=smpte170m"
    commands = [f"command:{shlex.quote(FFMPEG)} -i {{input}} -vf {each} -c:v ffv1 {{output}}" for each in graphs]
    clip = video("clip.mkv", "bt709", "pc", "yuv444p", "lutyuv=y=val/2:u=96+val/4:v=96+val/4")
    first, *others = rtfilter.compare(clip, [*commands, "ffmpeg:format=gbrp"], noise="white:3", yuv=yuv)
    assert [row["psnr"] for row in others] == pytest.approx([first["psnr"]] * 3, abs=0.7)


@pytest.mark.parametrize("other", [pan(24, seed=2), PAN[:, ::-1]], ids=["another", "flipped"])
def test_a_reference_with_other_pictures_is_refused_unless_it_is_insisted_on(other):
    with pytest.raises(RtfilterError, match="other pictures"):
        psnr(noisy(PAN), other)
    with pytest.warns(UserWarning, match="more than noise"):
        psnr(noisy(PAN), other, align=False)


@pytest.mark.parametrize("other", [PAN // 2, np.clip(1.6 * PAN - 77, 0, 255).astype(np.uint8)], ids=["dark", "hard"])
def test_a_reference_in_another_light_gets_a_caution_and_no_other_range(other, caplog):
    with pytest.warns(UserWarning, match="more than noise"):
        psnr(noisy(PAN, 2).repeat(3, 1).repeat(3, 2), other.repeat(3, 1).repeat(3, 2))
    assert not caplog.text


@pytest.mark.parametrize("level", [0, 16, 255])
@pytest.mark.parametrize("blank", [np.s_[:3], np.s_[8:]])
def test_blank_frames_move_no_figure(blank, level):
    clean, given = PAN.copy(), noisy(PAN)
    clean[blank] = given[blank] = level
    rest = np.delete(ALL, blank)
    contenders = [blur, lambda clip: blur(clip).clip(1, 254)]
    rows, expected = (rtfilter.compare(given[n], contenders, reference=clean[n]) for n in (ALL, rest))
    for key in ("psnr", "ssim", "flicker"):
        assert [row[key] for row in rows] == [row[key] for row in expected]


def test_a_title_without_noise_does_not_outweigh_the_other_frames():
    clean, given = PAN.copy(), noisy(PAN)
    clean[:3] = given[:3] = 200 * np.eye(64, 96)
    row = rtfilter.compare(given, blur, reference=clean)[0]
    assert row["psnr"] == pytest.approx(20 * np.log10(255 / 8), abs=1)


def test_a_leader_misleads_neither_tuning_nor_the_check_of_scale_nor_the_report(page, folder):
    clean, given = (np.concatenate([0 * PAN[:10], each[:4]]) for each in (PAN, noisy(PAN)))
    _, tuned, wrong = rtfilter.compare(given, ["nlmeans", lambda clip: clip / 255], reference=clean, output="out")
    assert tuned["psnr"] == rtfilter.compare(given[10:], "nlmeans", reference=clean[10:])[1]["psnr"]
    assert "keep the scale" in wrong["error"]
    page.goto((folder / "out/report.html").as_uri())
    expect(page.locator("#notes")).to_contain_text("10 of its 14 frames are blank")
    expect(page.locator("#by-frame")).not_to_contain_text("100 dB")


def saved(**pictures):
    for name, picture in pictures.items():
        (path := Path(*name.split("__")).with_suffix(".png")).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(picture).save(path)


def test_a_clip_that_is_blank_or_has_no_noise_is_left_out_of_the_means(capsys):
    saved(noisy__a=noisy(PAN[0]), noisy__b=PAN[9], noisy__c=noisy(0 * PAN[0] + 128, 1))
    saved(clean__a=PAN[0], clean__b=PAN[9], clean__c=0 * PAN[0] + 128)
    assert main(["compare", "noisy", "--reference=clean", "--with=lee"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()[1:9]]
    assert [line[0] for line in lines[-2:]] == ["(all)"] * 2
    assert [line[2:] for line in lines[-2:]] == [line[2:] for line in lines[:2]]


def test_references_with_other_names_are_paired_by_their_pictures_or_refused():
    a, b, c = (texture(64, 96, seed) for seed in range(3))
    saved(noisy__a=noisy(a), noisy__b=noisy(b), clean__x=b, clean__y=a, few__x=b, few__y=c)
    saved(twins__x=a, twins__y=b, twins__z=b)
    assert [round(row["psnr"]) for row in rtfilter.compare("noisy", blur, reference="clean")[::2]] == [30, 30]
    for references in ("few", "twins"):
        with pytest.raises(UsageError, match="same names"):
            rtfilter.compare("noisy", blur, reference=references)


@posix_only
def test_links_in_a_folder_add_each_clip_once():
    saved(top__set__a=PAN[0], top__set__real__b=PAN[1], top__beside=PAN[2], far__c=PAN[3])
    links = {"self": ".", "up": "..", "real/back": "..", "alias": "real", "0.png": "a.png", "far": "../../far"}
    for name, target in (links | {"far/home": "../top/set", "far2": "far", "loop": "loop"}).items():
        Path("top/set", name).symlink_to(target)
    assert [row["clip"] for row in rtfilter.compare("top/set", blur)[::2]] == ["a.png", "c.png", "b.png"]


@posix_only
def test_references_may_be_links_to_one_picture():
    saved(noisy__low__a=noisy(PAN[0], 4), noisy__high__a=noisy(PAN[0]), clean__low__a=PAN[0])
    Path("clean/high").symlink_to("low")
    Path("clean/self").symlink_to(".")
    assert [round(row["psnr"]) for row in rtfilter.compare("noisy", blur, reference="clean")[::2]] == [30, 36]


def test_the_mean_is_the_truth_only_where_the_scene_is_still(caplog):
    still = PAN[:1].repeat(32, axis=0)
    visited = still.copy()
    visited[20:, 10:20, 10:20] = 255
    given = np.concatenate([0 * still[:4], noisy(visited)])
    rows, expected = (rtfilter.compare(each, blur, reference="mean")[1] for each in (given, noisy(still)))
    for key in ("psnr", "ssim", "flicker"):
        assert rows[key] == pytest.approx(expected[key], rel=0.01)
    assert "moves or changes" in caplog.text


@pytest.mark.parametrize(
    "clean",
    [pan(32, 1), np.kron(pan(32, 12), np.ones((3, 3))), PAN[:1] * np.linspace(0.7, 1, 32)[:, None, None]],
    ids=["slow", "fast", "light"],
)
def test_the_mean_of_a_scene_that_moves_is_refused(clean):
    with pytest.raises(RtfilterError, match="moves or its light changes"):
        rtfilter.compare(noisy(clean), blur, reference="mean")
