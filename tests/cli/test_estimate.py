"""Test the figures and the noise map that `rtfilter estimate` gives."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
from PIL import Image

from rtfilter.cli.main import main
from tests.media.material import NOISY, ffmpeg, lumas


def estimate(capsys, *arguments):
    assert main(["estimate", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_each_channel_of_an_image_gets_its_own_figure(tmp_path, capsys):
    pixels = np.random.default_rng(0).normal(128, (3, 6, 12, 20), (200, 200, 4)).round().astype(np.uint8)
    Image.fromarray(pixels).save(tmp_path / "in.png")
    report = estimate(capsys, tmp_path / "in.png")
    assert {each["channel"]: each["sigma"] for each in report["channels"]} == pytest.approx(
        {"R": 3, "G": 6, "B": 12}, rel=0.1
    )
    assert [plane["plane"] for plane in report["profile"]] == ["Y", "U", "V"]
    for plane in report["profile"]:
        assert {len(band) for band in plane["bands"]} == {len(plane["brightness"])}

    assert main(["estimate", str(tmp_path / "in.png")]) == 0
    text = capsys.readouterr().out
    assert f"G: sigma {report['channels'][1]['sigma']:.3g}" in text
    assert "scale 1" in text


def test_another_model_gives_its_own_parameter(tmp_path, capsys):
    tifffile.imwrite(tmp_path / "in.tif", np.random.default_rng(0).poisson(400, (200, 200)).astype(np.float32) / 4)
    (channel,) = estimate(capsys, tmp_path / "in.tif", "--model", "poisson")["channels"]
    assert channel == {"channel": "grey", "rate": pytest.approx(4, rel=0.15)}
    (channel,) = estimate(capsys, tmp_path / "in.tif", "--model", "combined")["channels"]
    assert set(channel) == {"channel", "additive", "multiplicative"}


def test_a_flat_image_gives_valid_json(tmp_path, capsys):
    Image.new("L", (40, 40), 90).save(tmp_path / "in.png")
    assert estimate(capsys, tmp_path / "in.png", "--model", "poisson")["channels"][0]["rate"] is None


def test_black_opening_frames_do_not_hide_a_videos_noise(tmp_path, capsys):
    video = ffmpeg(f"{NOISY} -vf tpad=start=14 -c:v ffv1", tmp_path / "in.mkv")
    report = estimate(capsys, video)
    assert report["frames"] == 26
    assert [each["channel"] for each in report["channels"]] == ["Y", "U", "V"]
    assert report["channels"][0]["sigma"] == pytest.approx(lumas(video)[-1].std(), rel=0.15)
    without = estimate(capsys, ffmpeg(f"{NOISY} -c:v ffv1", tmp_path / "without.mkv"))
    assert report["profile"][0]["sigma"] == pytest.approx(without["profile"][0]["sigma"], rel=0.01)


def test_a_videos_profile_has_the_size_of_its_noise(tmp_path, capsys):
    video = ffmpeg(f"{NOISY} -c:v ffv1", tmp_path / "in.mkv")
    assert estimate(capsys, video)["profile"][0]["sigma"] == pytest.approx(lumas(video)[-1].std(), rel=0.15)


def test_a_pipe_is_read_only_as_far_as_needed(tmp_path):
    video = ffmpeg(NOISY, tmp_path / "in.y4m")
    command = [sys.executable, "-m", "rtfilter", "estimate", "-", "--frames", "3", "--json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(video.read_bytes()[: video.stat().st_size * 3 // 12 + 100])
        process.stdin.flush()
        with ThreadPoolExecutor() as threads:  # Windows' pipe is too small to hold the report
            report = threads.submit(json.load, process.stdout)
            try:
                assert process.wait(600) == 0
            finally:
                process.kill()
        assert report.result()["frames"] == 3


def test_a_missing_file_is_explained(tmp_path, capsys):
    assert main(["estimate", str(tmp_path / "missing.png")]) == 1
    assert "there is no file" in capsys.readouterr().err


def test_the_map_shows_where_the_noise_is_and_replaces_nothing_unasked(tmp_path, capsys):
    pixels = np.full((240, 240), 100.0)
    pixels[:, 120:] += np.random.default_rng(0).normal(0, 9, (240, 120))
    Image.fromarray(pixels.round().astype(np.uint8)).save(tmp_path / "in.png")
    arguments = ["estimate", str(tmp_path / "in.png"), "--map", str(tmp_path / "map.png")]
    assert main(arguments) == 0
    chart = np.array(Image.open(tmp_path / "map.png").convert("L"))
    assert chart[240, 600] < 30 < 150 < chart[240, 900]  # the second panel's left and right
    assert (np.diff(chart[-45, 20:-20:40].astype(int)) > 0).all()  # the scale
    assert main(arguments) == 1
    assert "add --overwrite" in capsys.readouterr().err
    assert main([*arguments, "--overwrite"]) == 0
    assert main([*arguments[:-1], str(tmp_path / "map.jpg")]) == 2


def test_a_mosaic_is_measured_by_colour_and_without_its_gaps(tmp_path, capsys):
    mosaic = np.random.default_rng(0).normal(np.tile([[900, 2000], [2000, 500]], (128, 128)), 20).astype(np.float32)
    tifffile.imwrite(tmp_path / "plain.tif", mosaic)
    assert main(["estimate", str(tmp_path / "plain.tif")]) == 0
    assert "--bayer" in capsys.readouterr().err
    mosaic[:, :100], mosaic[::7, ::5] = -9e5, -9e5
    tifffile.imwrite(tmp_path / "in.tif", mosaic)
    report = estimate(capsys, tmp_path / "in.tif", "--bayer", "rggb", "--nodata", "-9e5")
    assert [each["sigma"] for each in report["channels"]] == pytest.approx([20] * 3, rel=0.15)


@pytest.mark.parametrize("depth", [0, 0.06])
def test_flicker_is_reported_with_the_flag_that_removes_it(tmp_path, capsys, depth):
    light = 1 + depth * np.sin(2.1 * np.arange(24)[:, None, None] + np.arange(64)[:, None] / 4)
    stack = np.random.default_rng(0).normal(100 * light, 3, (24, 64, 80)).astype(np.uint8)
    tifffile.imwrite(source := tmp_path / "in.tif", stack, imagej=True, metadata={"axes": "TYX"})
    assert estimate(capsys, source)["flicker"] == pytest.approx(depth, rel=0.1)
    assert main(["estimate", str(source)]) == 0
    assert ("--deflicker" in capsys.readouterr().out) == bool(depth)

    assert main(["denoise", str(source), str(tmp_path / "out.tif"), "--method", "lee", "--deflicker"]) == 0
    assert tifffile.imread(tmp_path / "out.tif")[10:].mean(axis=2).std() < 1
