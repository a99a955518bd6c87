"""Time `rtfilter denoise` on pipes and files at 1080p, and measure its peak memory. This needs Linux.

The runs that are compared alternate, so that a busy moment costs them alike, and each figure is a median.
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
FILE_FRAMES, REPEATS = 100, 3
PIPE_PASSES = 12  # A pipe is so fast that it needs more frames than a file for a steady figure.
LONG_RUN_FACTOR = 10  # the long run for peak memory is this many times the usual length
NOISE = "noise=alls=14:allf=t"  # a sigma of about 8
DENOISE = [sys.executable, "-m", "rtfilter", "denoise"]
# A child's peak memory counts that of the process that started it, so a small one does the starting.
PRINT_PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def measure(video, quick):
    """Return the figures, for a noisy clip made from `video`."""
    frames, repeats = (5, 1) if quick else (FILE_FRAMES, REPEATS)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        clip = folder / "clip.y4m"
        encoded = folder / "clip.mp4"
        source = ["-f", "lavfi", "-i", f"testsrc2=size={WIDTH}x{HEIGHT}"]
        if video:
            source = ["-i", f"file:{video}"]
        shape = f"scale={WIDTH}:{HEIGHT}:out_range=tv,format=yuv420p,{NOISE}"
        ffmpeg(*source, "-vf", shape, "-frames:v", CLIP_FRAMES, clip)
        ffmpeg("-i", clip, "-c:v", "libx264", "-preset", "veryfast", "-crf", 23, encoded)
        usual = repeated(encoded, frames)
        figures = {"pipe": pipe_speed(clip, repeats), "file": {"frames": frames} | file_speed(usual, repeats)}
        if not quick:
            figures["peak_megabytes"] = peak_memory(clip, usual, repeated(encoded, LONG_RUN_FACTOR * frames), frames)
        return figures


def pipe_speed(clip, repeats):
    """Return the milliseconds a frame of a Y4M pipe and of the Denoiser alone, and their ratios.

    The pipe is timed twice, because neighbours that copy the frames, as ffmpeg and cat do, take cores from the filter.
    """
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
    """Return the seconds from start to exit for one file, of rtfilter and of FFmpeg with hqdn3d, and their ratio."""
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
    """Return the peak megabytes of `rtfilter denoise` on a file and on a pipe, each at the usual and a long length."""

    def peak(*arguments, stdin=None):
        return int(run(sys.executable, "-c", PRINT_PEAK, *DENOISE, *arguments, stdin=stdin)) / 1024

    def pipe_peak(count):
        looped = ["-stream_loop", "-1", "-i", clip]
        command = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", *looped, "-frames:v", str(count)]
        with subprocess.Popen([*command, "-f", "yuv4mpegpipe", "-"], stdout=subprocess.PIPE) as feeder:
            return peak("-", os.devnull, stdin=feeder.stdout)

    output = clip.with_name("out.mp4")
    return {
        "file": peak(usual, output, "--overwrite"),
        "file_ten_times_as_long": peak(long, output, "--overwrite"),
        "pipe": pipe_peak(frames),
        "pipe_ten_times_as_long": pipe_peak(LONG_RUN_FACTOR * frames),
    }


def denoiser_time(clip):
    """Return the Denoiser's milliseconds a frame on a Y4M clip held in memory, leaving out the first pass."""
    with clip.open("rb") as file:
        frames = [frame.planes for frame in Y4mReader(file).frames()]
    denoiser = Denoiser()
    for planes in frames:
        denoiser(planes)
    start = time.perf_counter()
    for planes in frames * (PIPE_PASSES - 1):
        denoiser(planes)
    return 1000 * (time.perf_counter() - start) / (len(frames) * (PIPE_PASSES - 1))


def pipe_time(clip, *, copying):
    """Return the milliseconds a frame of `rtfilter denoise - -`, leaving out the first pass, in which it starts."""
    with clip.open("rb") as file:
        reader = Y4mReader(file)
        header = reader.header.line
        frames = reader.frame_count()
    clip_bytes = clip.stat().st_size - len(header)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*DENOISE, "-", "-"], bufsize=0, **pipes) as process:
        feeder = threading.Thread(target=feed, args=(clip, header, enlarged(process.stdin), copying))
        feeder.start()
        drain(process.stdout, len(header) + clip_bytes, copying)
        start = time.perf_counter()
        drain(process.stdout, (PIPE_PASSES - 1) * clip_bytes, copying)
        seconds = time.perf_counter() - start
        feeder.join()
    return 1000 * seconds / (frames * (PIPE_PASSES - 1))


def feed(clip, header, pipe, copying):
    """Write a Y4M clip to a pipe PIPE_PASSES times over, by copying or else with splice."""
    with pipe, clip.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as memory:
        pipe.write(header)
        for _ in range(PIPE_PASSES):
            offset = len(header)
            while offset < len(memory):
                if copying:
                    offset += pipe.write(memoryview(memory)[offset:])
                else:
                    offset += os.splice(file.fileno(), pipe.fileno(), len(memory) - offset, offset_src=offset)


def drain(pipe, count, copying):
    """Read and discard `count` bytes from a pipe, by copying or else with splice."""
    buffer = memoryview(bytearray(PIPE_BYTES))
    with Path(os.devnull).open("wb") as nowhere:
        while count:
            moved = pipe.readinto(buffer[:count]) if copying else os.splice(pipe.fileno(), nowhere.fileno(), count)
            if not moved:
                raise RuntimeError("rtfilter denoise ended early")
            count -= moved


def repeated(encoded, frames):
    """Write a video that loops `encoded` for this many frames, and return its path."""
    path = encoded.with_stem(str(frames))
    ffmpeg("-stream_loop", -1, "-i", encoded, "-frames:v", frames, "-c", "copy", path)
    return path


def medians(repeats, **measurements):
    """Call the measurements in rotation `repeats` times, and return the median of each by name."""
    rounds = [{name: measurement() for name, measurement in measurements.items()} for _ in range(repeats)]
    return {name: statistics.median(each[name] for each in rounds) for name in measurements}


def timed(function, *arguments):
    """Return the seconds that a call takes."""
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def run(*command, stdin=None):
    """Run a command and return its output, or raise its error output if it fails."""
    result = subprocess.run(list(map(str, command)), stdin=stdin, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(result.stderr)
    return result.stdout
