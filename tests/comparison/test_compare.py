"""`rtfilter compare`, as a function and as a command."""

import base64
import csv
import io
import itertools
import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import rtfilter
from rtfilter.cli.main import main
from rtfilter.comparison import reading
from rtfilter.comparison.noises import CAMERA_NOISES
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.live.sources.demo import draw_scene
from tests.live.support import wait_until
from tests.media.material import FFMPEG, ffmpeg
from tests.programs import posix_only

SCENES = np.array([draw_scene(index, 97, 63) for index in range(6)])
COPY = f"command:{shlex.quote(FFMPEG)} -i {{input}} -c:v ffv1 {{output}}"
FUNCTIONS = """
import os, time
def same(clip): return clip
def shifted(clip, by): return clip + float(by)
def fails(clip): raise KeyError("no such layer")
def hangs(clip): time.sleep(600)
def waits(clip): os.symlink(str(os.getpid()), "pid"); time.sleep(600)
def crashes(clip): os._exit(0)
def cropped(clip): return clip[1:]
def fractions(clip): return clip / 255
def wordy(clip): raise ValueError("first\\nsecond")
def nothing(clip): pass
def not_a_number(clip): return clip * float("nan")
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(FUNCTIONS)
    return tmp_path


def video(name, pixel_format="yuv420p", graph="null"):
    source = "-f lavfi -i testsrc2=size=96x64:rate=25:duration=0.2"
    return ffmpeg(f"{source} -vf scale=97:63,format={pixel_format},{graph} -c:v ffv1", name)


def scores(row):
    return row["psnr"], row["ssim"], row["flicker"], row["error"]


def noisy(clean, sigma=8, seed=0):
    return np.rint(clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)).clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize(("dtype", "peak"), [(np.uint8, 255), (np.uint16, 65535), (np.float32, 1)])
@pytest.mark.parametrize("channels", [slice(None), 1])
def test_the_figures_are_scikit_images(dtype, peak, channels):
    clean, given = ((each[..., channels] * (peak / 255)).astype(dtype) for each in (SCENES, noisy(SCENES)))
    row = rtfilter.compare(given, "python:mine:same", reference=clean)[0]
    options = {"data_range": peak, "channel_axis": 2 if clean.ndim == 4 else None}
    pairs = list(zip(clean, given, strict=True))
    assert row["psnr"] == pytest.approx(peak_signal_noise_ratio(clean, given, data_range=peak), abs=1e-4)
    assert row["ssim"] == pytest.approx(np.mean([structural_similarity(*p, **options) for p in pairs]), abs=1e-5)
    assert row["flicker"] == pytest.approx(8 * 2**0.5, rel=0.02)


@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv422p10le", "gray", "gray16le", "bgr0", "gbrp12le"])
@pytest.mark.parametrize("options", [{}, {"yuv": True}, {"reference": "clean.mkv"}])
def test_a_contender_that_changes_nothing_scores_as_the_input(pixel_format, options):
    video("clean.mkv", pixel_format)
    clip = video("noisy.mkv", pixel_format, f"noise=alls=20:allf=t,format={pixel_format}")
    first, *others = rtfilter.compare(clip, [lambda clip: clip, "ffmpeg:null", COPY, "temporal:strength=0"], **options)
    assert 15 < first["psnr"] < 40
    assert list(map(scores, others)) == [scores(first)] * 4


@pytest.mark.parametrize(("pixel_format", "matrix"), [("yuv444p", "bt709"), ("yuv444p10le", "bt470bg")])
@pytest.mark.parametrize("levels", ["tv", "pc"])
def test_yuv_becomes_the_rgb_that_its_tags_say(pixel_format, matrix, levels):
    rgb = video("rgb.mkv", "bgr0")
    graph = f"scale=out_color_matrix={matrix}:out_range={levels},format={pixel_format}"
    yuv = ffmpeg(f"-i {{}} -vf {graph} -c:v ffv1", "yuv.mkv", rgb)
    assert rtfilter.compare(yuv, lambda clip: clip, reference=rgb)[0]["psnr"] > 45


@pytest.mark.parametrize("noise", ["white:10", *CAMERA_NOISES])
@pytest.mark.parametrize("pixel_format", ["yuv420p", "gray16le", "bgr0"])
def test_each_noise_is_seeded_and_suits_any_clip(noise, pixel_format):
    clip = video("clip.mkv", pixel_format)
    a, b, c = (rtfilter.compare(clip, lambda x: x, noise=noise, yuv=True, seed=s)[0]["psnr"] for s in (1, 1, 2))
    assert a == b != c
    assert 19 < a < 38


def test_the_built_in_fixed_scene_shows_a_cameras_stream_being_averaged():
    noisy, filtered = rtfilter.compare("built-in:fixed", "temporal", noise="stream", yuv=True, frames=90)
    assert noisy["clip"] == "built-in:fixed"
    assert filtered["psnr"] > noisy["psnr"] + 1
    assert filtered["flicker"] < noisy["flicker"] / 2


def test_failures_are_rows_and_the_rest_go_on(capsys):
    errors = {
        "python:mine.py:fails": "KeyError: 'no such layer'",
        "python:mine.py:crashes": "exited",
        "python:mine.py:cropped": "shape (1,",
        "python:mine.py:fractions": "keep the scale",
        "python:mine.py:wordy": "ValueError: first second",
        "python:mine.py:nothing": "NoneType",
        "python:mine.py:not_a_number": "NaN",
        "python:absent.py:f": "absent.py",
        "ffmpeg:no_such_filter": "no_such_filter",
        "ffmpeg:transpose": "180x320",
        "ffmpeg:trim=end_frame=1": "1 frames",
        "command:./absent {input} {output}": "cannot run",
        f"command:{shlex.quote(sys.executable)} -c pass {{input}} {{output}} ; touch shell": "wrote no",
        "temporal": "",
    }
    assert main(["compare", "--frames=2", *(f"--with={each}" for each in errors)]) == 1
    rows = json.loads(Path("comparison/results.json").read_text())["rows"]
    assert [row["contender"] for row in rows] == ["input", *errors]
    for row in rows[1:-1]:
        assert errors[row["contender"]] in row["error"]
    assert rows[-1]["psnr"] > rows[0]["psnr"] + 3
    assert "13 of the 15 rows failed" in capsys.readouterr().err
    assert not Path("shell").exists()


def test_a_contender_that_hangs_is_timed_out_and_the_rest_go_on():
    rows = rtfilter.compare(SCENES[:2], ["python:mine.py:hangs", "zed"], timeout=1)
    assert "did not finish in 1 s" in rows[1]["error"] and not rows[2]["error"]


def test_a_sweep_and_a_tuned_filter_report_their_best(folder):
    contenders = ["python:mine.py:shifted:by={-9, 0, 9}", "hqdn3d", "ffmpeg:hqdn3d=16:16:20:20"]
    rows = rtfilter.compare(SCENES[:3], contenders, noise="white:2", output="out")
    assert scores(rows[1]) == scores(rows[0])
    assert rows[2]["psnr"] > rows[3]["psnr"] + 1
    assert json.loads((folder / "out/results.json").read_text())["rows"][1]["tuned"] == "python:mine.py:shifted:by=0"


def test_a_folder_holds_videos_and_numbered_frames_or_stills(folder, caplog):
    (folder / "set/walk").mkdir(parents=True)
    video("set/a.mkv")
    (folder / "set/README.txt").write_text("Not a clip.\n" * 200)
    for index, scene in enumerate(SCENES):
        Image.fromarray(scene).save(f"set/walk/frame{index + 7}.png")
    seen = []
    with caplog.at_level("INFO", "rtfilter"):
        rows = rtfilter.compare("set", lambda clip: seen.append(clip) or clip, noise="white:0")
    assert "README.txt" in caplog.text
    assert [row["clip"] for row in rows[::2]] == ["a.mkv", "walk"]
    assert np.array_equal(seen[-1], SCENES)
    rows = rtfilter.compare("set/walk", "best", stills=True, noise="white:25")
    assert [row["clip"] for row in rows[1:4:2]] == ["frame7.png", "frame8.png"]
    assert rows[1]["psnr"] > rows[0]["psnr"] + 4
    assert rows[1]["flicker"] is None
    Image.fromarray(SCENES[0, :40]).save("set/walk/frame99.png")
    with pytest.raises(RtfilterError, match="--stills"):
        rtfilter.compare("set/walk", "best")


def test_references_are_matched_by_name(folder):
    for name, scenes in (("clean", SCENES), ("noisy", noisy(SCENES, 4))):
        (folder / name).mkdir()
        for index in range(name == "noisy", 3):
            Image.fromarray(scenes[index][::-1] if index % 2 else scenes[index]).save(f"{name}/{index}.png")
    rows = rtfilter.compare("noisy", lambda clip: clip, reference="clean", stills=True)
    assert [round(row["psnr"]) for row in rows] == [36] * 4


def test_the_mean_of_the_other_frames_is_the_truth_of_a_still_scene():
    still = noisy(SCENES[:1].repeat(32, axis=0))
    rows = rtfilter.compare(still, lambda clip: clip.mean(axis=0) + 0 * clip, reference="mean")
    sigmas = [255 * 10 ** (-row["psnr"] / 20) for row in rows]
    assert sigmas == pytest.approx([8 * (1 + 1 / 16) ** 0.5, 8 * (2 / 16) ** 0.5], rel=0.03)


def test_a_clip_that_is_too_large_is_refused_with_a_word_on_frames(monkeypatch):
    monkeypatch.setattr(reading, "LARGEST_CLIP", 3 * SCENES[0].nbytes)
    clip = video("clip.mkv")
    with pytest.raises(RtfilterError, match="--frames 3"):
        rtfilter.compare(clip, lambda clip: clip)
    assert len(rtfilter.compare(clip, lambda clip: clip, frames=3)) == 2


@pytest.mark.parametrize(
    "options",
    [
        {"contenders": "tempral"},
        {"contenders": "temporal:strenght=2"},
        {"contenders": "command:cp {input} out"},
        {"contenders": "ffmpeg:" + "{1,2,3}" * 20},
        {"contenders": "temporal:strength=much"},
        {"contenders": "temporal:window=5"},
        {"noise": "white"},
        {"noise": 0},
        {"noise": "white:nan"},
        {"noise": "camera", "reference": "mean"},
    ],
)
def test_wrong_arguments_are_refused_before_any_work(options):
    with pytest.raises(UsageError):
        rtfilter.compare(SCENES, **options)


def test_an_interrupted_run_keeps_its_rows_and_they_are_not_overwritten(folder):
    def interrupted(clip):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rtfilter.compare(SCENES, ["temporal", interrupted], output="out")
    assert len((folder / "out/results.csv").read_text().splitlines()) == 3
    assert (folder / "out/report.html").exists()
    with pytest.raises(RtfilterError, match="overwrite"):
        rtfilter.compare(SCENES, "temporal", output="out")


def test_the_report_flips_between_crops_and_names_stay_text(page, folder):
    name = '=HYPERLINK("x")</script><img src=x onerror=fail()>'
    rtfilter.compare({name: SCENES, "other": SCENES[:1]}, {name: lambda clip: clip, "ours": "temporal"}, output="out")
    with (folder / "out/results.csv").open(newline="") as file:
        row = list(csv.DictReader(file))[1]
    assert list(row) == ["clip", "noise", "contender", "psnr", "ssim", "flicker", "ms_per_frame", "error"]
    assert row["clip"] == row["contender"] == f"'{name}"
    page.goto((folder / "out/report.html").as_uri())
    expect(page.locator("#flip button")).to_have_text(["truth", "input", name, "ours"])
    expect(page.locator("#by-time circle")).to_have_count(2)
    before = page.locator("#crop").get_attribute("src")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#crop")).to_have_attribute("alt", "ours")
    assert page.locator("#crop").get_attribute("src") != before
    page.locator("#trial").select_option(index=1)
    expect(page.locator("#by-frame polyline")).to_have_count(3)
    expect(page.locator("#legend > span")).to_have_text(["input", name, "ours"])
    expect(page.locator("#by-time")).to_contain_text("logarithmic")
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("[...document.querySelectorAll('.scrolls')].every((it) => it.scrollWidth <= it.clientWidth)")


def same(clip):
    return clip


def saved(pictures, *names):
    for picture, name in zip(pictures, names, strict=False):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(picture).save(name)


@pytest.mark.parametrize(
    ("given", "clean"),
    [
        (lambda x: x / 255, lambda x: x / 255),
        (lambda x: x / 255, lambda x: x),
        (lambda x: x, lambda x: x),
        (lambda x: x.astype(np.int16) - 999, lambda x: x.astype(np.float32) - 999),
        (lambda x: x.astype(np.float32), lambda x: x.astype(float)),
    ],
)
def test_noise_beyond_the_range_does_not_change_a_clips_units(given, clean):
    truth = SCENES.copy()
    truth[:, 0, :2, 0] = 0, 255
    unclipped = np.rint(truth + np.random.default_rng(0).normal(0, 30, truth.shape))
    row = rtfilter.compare(given(unclipped), same, reference=clean(truth))[0]
    assert row["psnr"] == pytest.approx(20 * np.log10(255 / 30), abs=0.1)


@pytest.mark.parametrize("dtype", [np.int16, np.float32, np.float64])
def test_programs_take_samples_that_ffmpeg_has_no_format_for(dtype):
    clip = (SCENES[:3] * 20.0 - 900).astype(dtype)
    first, *unchanged, filtered = rtfilter.compare(clip, ["ffmpeg:null", COPY, "ffmpeg:hqdn3d=20"])
    assert list(map(scores, unchanged)) == [scores(first)] * 2
    assert filtered["psnr"] > first["psnr"] + 2


def test_a_function_that_remembers_is_scored_on_its_first_call_and_may_yield():
    calls = itertools.count()
    rows = rtfilter.compare(SCENES, [lambda clip: SCENES if next(calls) else clip, iter, sys.exit])
    assert scores(rows[1]) == scores(rows[2]) == scores(rows[0])
    assert rows[3]["error"].startswith("SystemExit")


def test_settings_are_read_as_the_flags_are():
    rows = rtfilter.compare(
        SCENES, ["Temporal:Strength=150%:estimate_every=9", "temporal:strength=1,5"], noise="White:7,5"
    )
    assert scores(rows[1]) == scores(rows[2]) != scores(rows[0])


def test_pictures_are_frames_only_if_their_names_differ_by_a_number():
    saved(SCENES, "set/a_1.png", "set/a_2.png", "set/a_3.png", "set/b_1.png", "set/b_2.png", "set/poster.png")
    ffmpeg("-f lavfi -i testsrc2=size=96x64:rate=25:duration=0.16", "set/scan%d.dpx")
    rtfilter.compare("set", same, output="out")
    rows = json.loads(Path("out/results.json").read_text())["rows"]
    lengths = {row["clip"]: len(row["psnr_by_frame"]) for row in rows}
    assert lengths == {"a_#.png": 3, "b_#.png": 2, "poster.png": 1, "scan#.dpx": 4}


def test_stills_may_be_an_array():
    assert [len(rtfilter.compare(each, same, stills=True)) for each in (SCENES, SCENES[0], SCENES[0, ..., 0])] == [
        12,
        2,
        2,
    ]


def test_a_clip_is_never_scored_against_anothers_reference():
    saved(SCENES, "noisy/a/1.png", "noisy/b/1.png")
    saved(SCENES, "clean/a/1.png")
    with pytest.raises(UsageError, match="no reference has the name"):
        rtfilter.compare("noisy", same, reference="clean", stills=True)
    saved(SCENES[1:], "clean/b/1.tif")
    assert {row["psnr"] for row in rtfilter.compare("noisy", same, reference="clean", stills=True)} == {100}


def test_one_picture_is_the_reference_of_a_still_scene():
    assert round(rtfilter.compare(noisy(SCENES[:1].repeat(4, axis=0), 4), same, reference=SCENES[:1])[0]["psnr"]) == 36
    with pytest.raises(RtfilterError, match="--frames 2"):
        rtfilter.compare(SCENES, same, reference=SCENES[:2], align=False)


def test_a_later_clip_that_is_too_large_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(reading, "LARGEST_CLIP", 3 * SCENES[0].nbytes)
    with pytest.raises(RtfilterError, match="--frames 3"):
        rtfilter.compare([SCENES[:1], video("clip.mkv")], lambda clip: pytest.fail("it ran"))


def test_the_default_says_how_to_get_ffmpeg(monkeypatch, caplog):
    monkeypatch.setattr("rtfilter.comparison.contenders.ffmpeg.find_ffmpeg", lambda: None)
    with caplog.at_level("INFO", "rtfilter"):
        assert [row["contender"] for row in rtfilter.compare(SCENES[:2])] == [
            "input",
            "fast",
            "temporal",
            "motion",
            "best",
        ]
    assert "imageio-ffmpeg" in caplog.text


def test_the_table_ends_with_the_means(capsys):
    assert main(["compare", "--frames=1", "--noise=white:5", "--noise=white:20", "--with=ffmpeg:null"]) == 0
    low, _, high, _, *means = (line.split() for line in capsys.readouterr().out.splitlines()[1:7])
    assert [line[-1] for line in means] == ["input", "ffmpeg:null"]
    assert float(means[1][2]) == pytest.approx((float(low[2]) + float(high[2])) / 2, abs=0.011)


@posix_only
def test_a_terminated_run_of_a_piped_clip_writes_its_report_and_ends_its_contender():
    command = [sys.executable, "-m", "rtfilter", "compare", "-", "--with=python:mine.py:waits"]
    with video("clip.mkv").open("rb") as clip, subprocess.Popen(command, stdin=clip) as process:
        wait_until(Path("pid").is_symlink, "the contender to start")
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 130
    assert Path("comparison/report.html").exists()
    with pytest.raises(ProcessLookupError):
        os.kill(int(Path("pid").readlink().name), 0)


def true_crop(clip, **options):
    rtfilter.compare(clip, same, output="out", overwrite=True, **options)
    encoded = Path("out/report.html").read_text().partition('"true_crop": "data:image/png;base64,')[2].partition('"')[0]
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(encoded))), float)


def test_a_crop_can_be_seen_whatever_the_samples_are():
    for clip in (SCENES.astype(np.uint16) * 4, SCENES + 5e3):
        assert np.corrcoef(true_crop(clip).ravel(), SCENES[3].ravel())[0, 1] > 0.999
        assert np.ptp(true_crop(clip)) == 255
    deep = video("deep.mkv", "yuv420p10le", "trim=end_frame=1,tpad=stop=3:stop_mode=clone")
    assert np.abs(true_crop(deep, reference="mean", yuv=True) - true_crop(deep)).max() <= 1


def test_the_reports_labels_do_not_overlap_and_it_repeats_the_warning(page, folder):
    contenders = {f"a contender named {n}": same for n in range(5)}
    with pytest.warns(UserWarning, match="more than noise"):
        rtfilter.compare(noisy(SCENES // 2), contenders, reference=SCENES[:4], output="out")
    page.goto((folder / "out/report.html").as_uri())
    expect(page.locator("#cautions")).to_contain_text("more than noise")
    expect(page.locator("#notes")).to_contain_text("frames are scored")
    boxes = [label.bounding_box() for label in page.locator("#by-time .label").all()]
    assert len(boxes) == 5
    for a, b in itertools.combinations(boxes, 2):
        assert abs(a["y"] - b["y"]) > 0.8 * a["height"] or abs(a["x"] - b["x"]) >= min(a["width"], b["width"])


def test_a_temporary_folder_that_takes_no_files_is_named_in_the_row(monkeypatch, folder):
    monkeypatch.setattr("tempfile.tempdir", str(folder / "absent"))
    _, *failed, last = rtfilter.compare(SCENES, ["ffmpeg:null", COPY, "python:mine.py:same", same])
    assert ["absent" in row["error"] for row in failed] == [True] * 3
    assert not last["error"]
