"""Time `rtfilter denoise` on pipes and files at 1080p, and watch its memory.

The rivals take turns, so that a busy moment costs them alike, and each figure is a median. Linux only.
"""

import mmap
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import imageio_ffmpeg

from bench.contenders import ffmpeg
from rtfilter import Denoiser
from rtfilter.media.pipes import PIPE_BYTES, enlarged
from rtfilter.media.video.writing.containers import CONTAINERS
from rtfilter.media.video.writing.encoders import choose_encoder
from rtfilter.media.y4m import Y4mReader

WIDTH, HEIGHT = 1920, 1080
CLIP_FRAMES = 50  # Longer runs repeat these.
PIPE_LAPS = 12  # A pipe is so fast that it needs more frames than a file for a steady figure.
LONG = 10  # times the usual length
NOISE = "noise=alls=14:allf=t"  # a sigma of about 8
DENOISE = [sys.executable, "-m", "rtfilter", "denoise"]
# A child's peak memory counts that of the process that started it, so a small one does the starting.
PRINT_PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def measure(video=None, *, frames=100, repeats=3, memory=True):
    """Return the figures, for a noisy clip made from `video`. `frames` is the length of the file."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        clip, encoded = folder / "clip.y4m", folder / "clip.mp4"
        source = ["-f", "lavfi", "-i", f"testsrc2=size={WIDTH}x{HEIGHT}"]
        if video:
            source = ["-i", f"file:{video}"]
        shape = f"scale={WIDTH}:{HEIGHT}:out_range=tv,format=yuv420p,{NOISE}"
        ffmpeg(*source, "-vf", shape, "-frames:v", CLIP_FRAMES, clip)
        ffmpeg("-i", clip, "-c:v", "libx264", "-preset", "veryfast", "-crf", 23, encoded)
        usual = repeated(encoded, frames)
        figures = {"pipe": pipe_speed(clip, repeats), "file": {"frames": frames} | file_speed(usual, repeats)}
        if memory:
            figures["peak_megabytes"] = peak_memory(clip, usual, repeated(encoded, LONG * frames), frames)
        return figures


def pipe_speed(clip, repeats):
    """Milliseconds a frame. Neighbours that copy the frames, as ffmpeg and cat do, take cores from the filter."""
    times = medians(
        repeats,
        denoiser_ms=lambda: denoiser_time(clip),
        pipe_ms=lambda: pipe_time(clip, copying=False),
        pipe_between_copiers_ms=lambda: pipe_time(clip, copying=True),
    )
    return times | {
        "ratio": times["pipe_ms"] / times["denoiser_ms"],
        "ratio_between_copiers": times["pipe_between_copiers_ms"] / times["denoiser_ms"],
    }


def file_speed(source, repeats):
    """Seconds from start to exit."""
    output = source.with_name("out.mp4")
    encoder = choose_encoder(CONTAINERS[".mp4"], "yuv420p", WIDTH, HEIGHT)
    settings = [word for key, value in encoder.options.items() for word in (f"-{key}", value)]
    times = medians(
        repeats,
        rtfilter_s=lambda: timed(run, *DENOISE, source, output, "--overwrite"),
        ffmpeg_hqdn3d_s=lambda: timed(ffmpeg, "-i", source, "-vf", "hqdn3d", "-c:v", encoder.name, *settings, output),
    )
    return times | {"ratio": times["rtfilter_s"] / times["ffmpeg_hqdn3d_s"]}


def peak_memory(clip, usual, long, frames):
    def peak(*arguments, stdin=None):
        return int(run(sys.executable, "-c", PRINT_PEAK, *DENOISE, *arguments, stdin=stdin)) / 1024

    def pipe_peak(count):
        command = [
            imageio_ffmpeg.get_ffmpeg_exe(),
            "-v",
            "error",
            "-stream_loop",
            "-1",
            "-i",
            clip,
            "-frames:v",
            str(count),
        ]
        with subprocess.Popen([*command, "-f", "yuv4mpegpipe", "-"], stdout=subprocess.PIPE) as feeder:
            return peak("-", os.devnull, stdin=feeder.stdout)

    output = clip.with_name("out.mp4")
    return {
        "file": peak(usual, output, "--overwrite"),
        "file_ten_times_as_long": peak(long, output, "--overwrite"),
        "pipe": pipe_peak(frames),
        "pipe_ten_times_as_long": pipe_peak(LONG * frames),
    }


def denoiser_time(clip):
    with clip.open("rb") as file:
        frames = [frame.planes for frame in Y4mReader(file).frames()]
    denoiser = Denoiser()
    for planes in frames:
        denoiser(planes)
    start = time.perf_counter()
    for planes in frames * (PIPE_LAPS - 1):
        denoiser(planes)
    return 1000 * (time.perf_counter() - start) / (len(frames) * (PIPE_LAPS - 1))


def pipe_time(clip, *, copying):
    """Like `denoiser_time`, this leaves out the first lap, in which the program starts."""
    with clip.open("rb") as file:
        reader = Y4mReader(file)
        header, frames = reader.header.line, reader.frame_count()
    lap_bytes = clip.stat().st_size - len(header)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*DENOISE, "-", "-"], bufsize=0, **pipes) as process:
        feeder = threading.Thread(target=feed, args=(clip, header, enlarged(process.stdin), copying))
        feeder.start()
        drain(process.stdout, len(header) + lap_bytes, copying)
        start = time.perf_counter()
        drain(process.stdout, (PIPE_LAPS - 1) * lap_bytes, copying)
        seconds = time.perf_counter() - start
        feeder.join()
    return 1000 * seconds / (frames * (PIPE_LAPS - 1))


def feed(clip, header, pipe, copying):
    with pipe, clip.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as memory:
        pipe.write(header)
        for _ in range(PIPE_LAPS):
            at = len(header)
            while at < len(memory):
                if copying:
                    at += pipe.write(memoryview(memory)[at:])
                else:
                    at += os.splice(file.fileno(), pipe.fileno(), len(memory) - at, offset_src=at)


def drain(pipe, count, copying):
    buffer = memoryview(bytearray(PIPE_BYTES))
    with Path(os.devnull).open("wb") as nowhere:
        while count:
            moved = pipe.readinto(buffer[:count]) if copying else os.splice(pipe.fileno(), nowhere.fileno(), count)
            if not moved:
                raise RuntimeError("rtfilter denoise ended early")
            count -= moved


def repeated(encoded, frames):
    path = encoded.with_name(f"{frames}.mp4")
    ffmpeg("-stream_loop", -1, "-i", encoded, "-frames:v", frames, "-c", "copy", path)
    return path


def medians(repeats, **rivals):
    rounds = [{name: rival() for name, rival in rivals.items()} for _ in range(repeats)]
    return {name: statistics.median(each[name] for each in rounds) for name in rivals}


def timed(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def run(*command, stdin=None):
    result = subprocess.run(list(map(str, command)), stdin=stdin, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(result.stderr)
    return result.stdout
