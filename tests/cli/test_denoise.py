"""Test `rtfilter denoise` on files and pipes, and how it fails."""

import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from rtfilter.cli.main import main
from rtfilter.errors import RtfilterError
from tests.live.support import wait_until
from tests.media.material import NOISY, SOUND, convert, ffmpeg, lumas
from tests.programs import posix_only

COMMAND = [sys.executable, "-m", "rtfilter", "denoise"]
PATIENCE = 600  # seconds; a first run compiles


@pytest.fixture(scope="module")
def y4m(tmp_path_factory):
    return ffmpeg(NOISY, tmp_path_factory.mktemp("y4m") / "in.y4m")


@pytest.fixture(scope="module")
def mkv(tmp_path_factory):
    return ffmpeg(f"{NOISY} {SOUND} -c:v ffv1", tmp_path_factory.mktemp("mkv") / "in.mkv")


def denoise(*arguments):
    return main(["denoise", *map(str, arguments)])


def run(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, timeout=PATIENCE, **options)


def test_a_video_loses_its_noise_and_a_summary_says_how_much(mkv, tmp_path, capfd):
    assert denoise(mkv, tmp_path / "out.mp4") == 0
    assert lumas(tmp_path / "out.mp4").std() < 0.5 * lumas(mkv).std()
    output, messages = capfd.readouterr()
    sigma = re.search(r"Denoised 12 frames in .* fps\); noise sigma (\S+)\n$", messages)[1]
    assert float(sigma) == pytest.approx(lumas(mkv).std(), rel=0.15)
    assert not output
    assert "\r" not in messages


def test_a_photo_loses_its_noise_and_keeps_its_alpha(tmp_path):
    pixels = np.random.default_rng(0).normal(128, 8, (96, 128, 4)).astype(np.uint8)
    Image.fromarray(pixels).save(tmp_path / "in.png")
    (tmp_path / "clean").mkdir()
    assert denoise(tmp_path / "in.png", tmp_path / "clean") == 0
    result = np.asarray(Image.open(tmp_path / "clean/in.png"))
    assert result[..., :3].std() < 4
    np.testing.assert_array_equal(result[..., 3], pixels[..., 3])


def test_files_and_pipes_mix_and_give_the_same_pictures(y4m, mkv, tmp_path):
    piped = run("-", "-", input=y4m.read_bytes(), check=True).stdout
    (tmp_path / "piped.y4m").write_bytes(piped)
    (tmp_path / "decoded.y4m").write_bytes(run(mkv, "-", check=True).stdout)
    run("-", tmp_path / "encoded.mkv", "--codec", "ffv1", input=y4m.read_bytes(), check=True)
    assert denoise(y4m, tmp_path / "file.y4m") == 0
    assert piped.split(b"\n")[0] == y4m.read_bytes().split(b"\n")[0]
    assert lumas(tmp_path / "piped.y4m").std() < 0.5 * lumas(y4m).std()
    for name in ("decoded.y4m", "encoded.mkv", "file.y4m"):
        np.testing.assert_array_equal(lumas(tmp_path / name), lumas(tmp_path / "piped.y4m"))


@pytest.mark.parametrize("pixel_format", ["gray", "gray16le", "yuv420p", "yuv422p10le", "yuv444p16le", "yuva444p"])
@pytest.mark.parametrize("fields", ["prog", "tff"])
def test_strength_zero_gives_back_the_same_bytes(tmp_path, pixel_format, fields):
    making = f"{NOISY} -vf scale=34:19,setfield={fields} -pix_fmt {pixel_format} -color_range pc -strict -1"
    source = ffmpeg(making, tmp_path / "in.y4m")
    assert denoise(source, tmp_path / "out.y4m", "--strength", 0) == 0
    assert (tmp_path / "out.y4m").read_bytes() == source.read_bytes()


def test_a_y4m_pipe_loads_no_video_library(y4m):
    code = "import sys; from rtfilter.cli.main import main; sys.exit(main() or bool({'av', 'cv2'} & set(sys.modules)))"
    for ends in ([y4m, os.devnull], ["-", "-"]):
        command = [sys.executable, "-c", code, "denoise", *ends]
        subprocess.run(command, input=y4m.read_bytes(), stdout=subprocess.PIPE, check=True, timeout=PATIENCE)


@pytest.mark.parametrize("source", ["y4m", "mkv"])
def test_a_closed_pipe_ends_it_quietly(request, source):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "wb") as pipe:
        command = [*COMMAND, request.getfixturevalue(source), "-"]
        result = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, text=True, timeout=PATIENCE)
    assert result.returncode == 0
    assert all("audio" in line for line in result.stderr.splitlines())


@pytest.mark.parametrize(
    "name", ["a b.mkv", "http:x.mkv", "100%d.mkv", "日本語 ü.mkv", "$(x);'.mkv", "n" * 240 + ".mkv"]
)
def test_names_are_only_names(mkv, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    convert(mkv, name)
    convert(name, "again.y4m")
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted([name, "again.y4m"])


def test_an_existing_file_needs_overwrite(y4m, tmp_path, capsys):
    output = tmp_path / "out.y4m"
    output.write_text("precious")
    output.chmod(0o600)
    assert denoise(y4m, output) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert output.read_text() == "precious"
    mode = output.stat().st_mode
    assert denoise(y4m, output, "--overwrite") == 0
    assert (output.stat().st_size, output.stat().st_mode) == (y4m.stat().st_size, mode)


@posix_only
def test_the_input_is_never_overwritten(y4m, tmp_path):
    source = tmp_path / "in.y4m"
    source.write_bytes(y4m.read_bytes())
    (tmp_path / "soft.y4m").symlink_to(source)
    (tmp_path / "hard.y4m").hardlink_to(source)
    for name in ("in.y4m", "soft.y4m", "hard.y4m", "."):
        assert denoise(source, tmp_path / name, "--overwrite") == 2
    with source.open("rb") as redirected:
        assert run("-", source, "--overwrite", stdin=redirected).returncode == 2
    assert source.read_bytes() == y4m.read_bytes()


@posix_only
@pytest.mark.parametrize("name", ["out.mkv", "out.y4m", "out.tif"])
def test_a_failed_write_leaves_the_old_file(mkv, tmp_path, name):
    import resource

    (tmp_path / name).write_text("precious")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))  # Writes then fail as on a full disk.
    try:
        with pytest.raises(RtfilterError, match="too large"):
            convert(mkv, tmp_path / name, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@posix_only
@pytest.mark.parametrize(("name", "stop"), [("out.mp4", signal.SIGINT), ("out.y4m", signal.SIGTERM)])
def test_an_interrupt_leaves_the_old_file(y4m, tmp_path, name, stop):
    (tmp_path / name).write_text("precious")
    with subprocess.Popen(
        [*COMMAND, "-", tmp_path / name, "--overwrite"],
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A background job inherits "ignore".
    ) as process:
        process.stdin.write(y4m.read_bytes())
        process.stdin.flush()
        wait_until(lambda: any(part.stat().st_size for part in tmp_path.glob(".rtfilter-*")), "the new file to grow")
        process.send_signal(stop)
        assert process.wait(PATIENCE) == 130
        assert b"Traceback" not in process.stderr.read()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@posix_only
def test_a_terminal_gets_a_progress_bar_and_no_video(y4m, tmp_path):
    import pty
    import termios

    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    try:
        subprocess.run([*COMMAND, y4m, tmp_path / "out.y4m"], stderr=terminal, check=True, timeout=PATIENCE)
        assert re.search(r"/12 frames, .* fps, .* left", os.read(screen, 4096).decode())
        assert subprocess.run([*COMMAND, y4m, "-"], stdout=terminal, timeout=PATIENCE).returncode == 2
    finally:
        os.close(screen)
        os.close(terminal)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["missing.mp4", "out.mp4"], 1, "no file missing.mp4"),
        (["empty.mp4", "out.mp4"], 1, "is empty"),
        (["header.y4m", "out.y4m"], 1, "no frames"),
        (["in.y4m", "nowhere/out.mp4"], 1, "no folder"),
        (["in.y4m", "out.png"], 1, "several frames"),
        (["in.y4m", "out.xyz"], 2, ".mp4"),
        (["in.y4m", "out.y4m", "--crf", "20"], 2, "for video files"),
        (["in.y4m", "out.mp4", "--strength", "-1"], 2, "strength"),
    ],
)
def test_a_failure_is_explained_and_leaves_nothing(y4m, tmp_path, monkeypatch, capsys, arguments, status, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.y4m").write_bytes(y4m.read_bytes())
    (tmp_path / "header.y4m").write_text("YUV4MPEG2 W2 H2\n")
    (tmp_path / "empty.mp4").touch()
    assert denoise(*arguments) == status
    assert message in capsys.readouterr().err
    assert len(list(tmp_path.iterdir())) == 3
