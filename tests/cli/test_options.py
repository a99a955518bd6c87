"""Options as people type them, and commands whose outputs fail."""

import os
import subprocess
import sys
from fractions import Fraction

import pytest

from rtfilter.cli.main import build_parser, main
from tests.media.material import NOISY, ffmpeg
from tests.programs import posix_only

COMMANDS = (["live"], ["denoise", "a", "b"])


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    ("flag", "text", "value"),
    [
        ("method", "Temporal", "temporal"),
        ("fps", "29,97", Fraction("29.97")),
        ("fps", "23,976 fps", Fraction("23.976")),
        ("fps", "30000/1001", Fraction(30000, 1001)),
        ("strength", "150%", 1.5),
        ("strength", "0,125", 0.125),
        ("brighten", "AUTO", "auto"),
        ("codec", "H265", "hevc"),
        ("codec", "ProRes", "prores_ks"),
        ("codec", "prores_aw", "prores_aw"),
        ("fps", "NTSC", Fraction(30000, 1001)),
        ("fps", "25p", 25),
        ("fps", "24000 / 1001", Fraction(24000, 1001)),
        ("strength", "1,5x", 1.5),
        ("brighten", "+2 stops", 2),
        ("method", "\uff42\uff45\uff53\uff54", "best"),
        ("model", "Film grain", "film-grain"),
        ("window", "5 X 3", (3, 5)),
    ],
)
def test_every_command_reads_a_value_alike(command, flag, text, value):
    parsed = getattr(build_parser().parse_args([*command, f"--{flag}={text}"]), flag)
    assert parsed == (pytest.approx(value) if isinstance(value, Fraction) else value)


@pytest.mark.parametrize(
    ("command", "flag", "text", "value"),
    [
        ("denoise a b", "format", "MKV", "matroska"),
        ("denoise a b", "field-order", "Top field first", "tff"),
        ("denoise a b", "dtype", "float", "float32"),
        ("estimate a", "nodata", "\N{MINUS SIGN}9999", -9999),
        ("estimate a", "model", "Gaussian", "additive"),
        ("live", "format", "ts", "mpegts"),
        ("live", "rotate", "-90", 270),
        ("live", "mains-frequency", "50 Hz", 50),
        ("live", "segment", "10 min", 600),
        ("live", "segment", "1,5h", 5400),
        ("compare", "timeout", "30s", 30),
        ("demo", "method", "BEST", "best"),
    ],
)
def test_each_commands_own_options_are_read_as_typed(command, flag, text, value):
    assert vars(build_parser().parse_args([*command.split(), f"--{flag}={text}"]))[flag.replace("-", "_")] == value


@pytest.mark.parametrize("text", ["720p", "720P", "1280\N{MULTIPLICATION SIGN}720", " 1280 x 720"])
def test_a_size_may_be_named(text):
    assert build_parser().parse_args(["live", "--size", text]).size == (1280, 720)


@pytest.mark.parametrize(
    "option", ["--sigma=1,500", "--strength=5%%", "--fps=1e999999999", "--fps=1/0", "--size=720", "--segment=9ms"]
)
def test_what_is_unclear_is_refused(option, capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args(["live", option])
    assert option.partition("=")[2] in capsys.readouterr().err


@pytest.fixture
def run(tmp_path):
    ffmpeg(f"{NOISY} -pix_fmt yuv420p", tmp_path / "in.y4m")

    def run_command(*words, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE} | options
        return subprocess.run([sys.executable, "-m", "rtfilter", *words], cwd=tmp_path, text=True, **options)

    return run_command


def close(descriptor):
    os.close(descriptor)


def abandon(descriptor):
    reader, writer = os.pipe()
    os.close(reader)
    os.dup2(writer, descriptor)


def fill(descriptor):
    os.dup2(os.open("/dev/full", os.O_WRONLY), descriptor)


needs_a_full_device = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")


@posix_only
@pytest.mark.parametrize("spoil", [close, abandon, pytest.param(fill, marks=needs_a_full_device)])
def test_a_standard_error_that_takes_nothing_does_not_stop_the_run(run, tmp_path, spoil):
    assert run("denoise", "in.y4m", "out.y4m", "--fps=9", preexec_fn=lambda: spoil(2)).returncode == 0  # it warns
    assert (tmp_path / "out.y4m").stat().st_size == (tmp_path / "in.y4m").stat().st_size


PRINTING = ["estimate in.y4m", "compare in.y4m --frames=1 --with=ffmpeg:null", "denoise --help"]


@posix_only
@pytest.mark.parametrize("command", PRINTING)
def test_a_reader_that_has_left_ends_a_command_quietly(run, command):
    done = run(*command.split(), preexec_fn=lambda: abandon(1))
    assert (done.returncode, "Error" in done.stderr) == (0, False)


@needs_a_full_device
@pytest.mark.parametrize("command", PRINTING)
def test_a_full_standard_output_gets_one_line(run, command):
    done = run(*command.split(), preexec_fn=lambda: fill(1), env=os.environ | {"PYTHONUNBUFFERED": ""})
    assert (done.returncode, done.stderr.splitlines()[-1]) == (1, "rtfilter: standard output: No space left on device")


@posix_only
@pytest.mark.parametrize(("descriptor", "files"), [(0, "- out.y4m"), (1, "in.y4m -")])
def test_a_closed_stream_is_no_pipe(run, descriptor, files):
    done = run("denoise", *files.split(), preexec_fn=lambda: close(descriptor))
    assert done.returncode == 2
    assert done.stderr.endswith("is closed; name a file\n")


def test_a_name_that_the_system_refuses_gets_one_line(tmp_path, capsys):
    source = ffmpeg(NOISY, tmp_path / "in.mkv")
    assert main(["denoise", str(source), str(tmp_path / f"{'x' * 300}.mp4")]) == 1
    assert ("not found" if sys.platform == "win32" else "too long") in capsys.readouterr().err


def test_a_full_disk_is_not_blamed_on_the_format(run):
    resource = pytest.importorskip("resource")
    words = "live", "in.y4m", "--no-window", "--strength=0", "--output"
    assert run(*words, "whole.mp4").returncode == 0  # compiling writes files too
    done = run(*words, "out.mp4", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000)))
    assert done.returncode == 1
    assert "too large" in done.stderr
    assert "frame rate" not in done.stderr


def test_live_says_that_standard_output_is_closed(tmp_path, monkeypatch, capsys):
    source = ffmpeg(NOISY, tmp_path / "in.mkv")
    monkeypatch.setattr(sys, "stdout", None)
    assert main(["live", str(source), "--no-window", "--output", "-"]) == 2
    assert "which is closed" in capsys.readouterr().err
