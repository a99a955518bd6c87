"""Measure `rtfilter serve`: its delay, its idle cost, and what it holds over a long run. This needs Linux.

Run it as `python -m bench.service`. Its cameras are the tests' MJPEG server, on loopback.
"""

import argparse
import itertools
import random
import signal
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Event

import cv2
import numpy as np
import psutil

from bench import material
from bench.markdown import table
from rtfilter.comparison.noises import through_camera
from tests.live.mjpeg_server import MjpegServer
from tests.service.support import Service

NUMBER_BITS, BIT_SIDE = 6, 32  # Each picture shows its number as a row of black and white squares.
SETTLING_FRAMES, TIMED_FRAMES, IDLE_SECONDS, WAKINGS = 90, 300, 20, 3
LONG_RUN_CAMERAS, PERIODS = 4, 6
# The least and the most. A camera whose client took one picture is let go during a long visit.
SECONDS_BETWEEN_OUTAGES, OUTAGE_SECONDS, VISIT_SECONDS = (20, 60), (1, 8), (2, 10)
RECORDING = 'output = "recording.mkv"\nsegment = 60\nkeep = 2\n'
PATHS = ("stream.mjpeg", "stream.ts", "frame.jpg")


def numbered_jpegs(size):
    """Return noisy pictures of a pan, as JPEGs."""
    generator, jpegs = np.random.default_rng(0), []
    for number, scene in enumerate(material.moving_scenes(size, 2**NUMBER_BITS)):
        picture = through_camera(scene, generator)
        bits = number >> np.arange(NUMBER_BITS) & 1
        picture[:BIT_SIDE, : NUMBER_BITS * BIT_SIDE] = np.repeat(255 * bits, BIT_SIDE)[:, None]
        jpegs.append(cv2.imencode(".jpg", picture, (cv2.IMWRITE_JPEG_QUALITY, 85))[1].tobytes())
    return jpegs


def number_of(jpeg):
    row = cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_GRAYSCALE)[BIT_SIDE // 2, BIT_SIDE // 2 :: BIT_SIDE]
    return sum(int(row[bit] > 128) << bit for bit in range(NUMBER_BITS))


@contextmanager
def running(count, size, fps, first_camera=""):
    """Give the service and its cameras, which it knows by their indices, once each has sent a filtered picture."""
    jpegs = numbered_jpegs(size)
    with ExitStack() as stack:
        cameras = [stack.enter_context(MjpegServer(jpegs, 1 / fps)) for _ in range(count)]
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        tables = [f'[cameras.{n}]\nsource = "{cameras[n].url}"\nbrighten = "auto"\nfps = {fps}\n' for n in range(count)]
        (folder / "settings.toml").write_text("".join([tables[0], first_camera, *tables[1:]]))
        service = stack.enter_context(Service(folder, prelude=""))
        for index in range(count):
            while service.ask(f"/cameras/{index}/frame.jpg")[0] != 200 or not service.camera(str(index))["sigma"]:
                time.sleep(0.1)
        yield service, cameras


def jpegs_of(stream):
    """Yield the pictures of an MJPEG response until it ends."""
    while stream.readline():
        _, length, _ = (stream.readline() for _ in range(3))
        yield stream.read(int(length.split()[1]) + len(b"\r\n"))


def print_delay_and_idle_load():
    """Print the delay from a 720p camera's socket to an MJPEG client, the idle cost, and the time to wake."""
    with running(1, (1280, 720), 30) as (service, (camera,)):
        delays, waits = [], []
        with service.open("/cameras/0/stream.mjpeg") as stream:
            for jpeg in itertools.islice(jpegs_of(stream), SETTLING_FRAMES + TIMED_FRAMES):
                delays.append(time.monotonic() - camera.sent_at[number_of(jpeg)])
        for _ in range(WAKINGS):
            service.wait_until(lambda: service.camera("0")["state"] == "idle", "the camera is let go")
            asked_at = time.monotonic()
            service.ask("/cameras/0/frame.jpg")
            waits.append(time.monotonic() - asked_at)
        service.wait_until(lambda: service.camera("0")["state"] == "idle", "the camera is let go")
        process = psutil.Process(service.process.pid)
        process.cpu_percent()
        time.sleep(IDLE_SECONDS)
        idle_percent = process.cpu_percent()
    median, high = 1000 * np.percentile(delays[SETTLING_FRAMES:], (50, 95))
    print(f"Delay: {median:.0f} ms, and {high:.0f} at the 95th percentile.")
    print(f"Idle: {idle_percent} % of a core. First picture after that: {statistics.median(waits):.1f} s.", flush=True)


def print_long_run(seconds):
    """Print what the service holds, as medians of each period of a run with outages and passing clients.

    Throughout, the first camera is recorded and the second is watched, so that two pipelines are never started afresh.
    """
    generator, rows, visits = random.Random(0), [], 0
    with running(LONG_RUN_CAMERAS, (640, 480), 15, RECORDING) as (service, cameras), ThreadPoolExecutor() as pool:
        watched = pool.submit(lambda: sum(1 for _ in jpegs_of(service.open("/cameras/1/stream.mjpeg"))))
        start, is_over = time.monotonic(), Event()
        outages = pool.submit(_cause_outages, cameras, is_over)
        try:
            for period in range(1, PERIODS + 1):
                samples = []
                while not samples or time.monotonic() < start + period * seconds / PERIODS:
                    samples.append(_visit(service, generator))
                visits += len(samples)
                minute = f"{period * seconds / PERIODS / 60:g}"
                rows.append((minute, *map(statistics.median_low, zip(*samples, strict=True))))
                print(*rows[-1], file=sys.stderr, flush=True)
        finally:
            is_over.set()
            service.signal(signal.SIGTERM)
        print(table(["Until minute", "Megabytes", "Threads", "Open files", "Child processes", "Their megabytes"], rows))
        print(f"There were {outages.result()} outages and {visits} rounds of clients.")
        print(f"The constant viewer got {watched.result()} frames. SIGTERM gave status {service.finish()}.")


def _cause_outages(cameras, is_over):
    """Take one camera after another away for some seconds, and return how often."""
    generator, count = random.Random(1), 0
    while not is_over.wait(generator.uniform(*SECONDS_BETWEEN_OUTAGES)):
        (lost := generator.choice(cameras)).stop()
        is_over.wait(generator.uniform(*OUTAGE_SECONDS))
        lost.start()
        count += 1
    return count


def _visit(service, generator):
    """Read a little from every camera, stay without reading, and return what the service then holds."""
    with ExitStack() as clients:
        for index in range(LONG_RUN_CAMERAS):
            clients.enter_context(service.open(f"/cameras/{index}/{generator.choice(PATHS)}")).read(20_000)
        time.sleep(generator.uniform(*VISIT_SECONDS))
        main = psutil.Process(service.process.pid)
        children = []
        for child in main.children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                children.append(child.memory_info().rss)
        return main.memory_info().rss >> 20, main.num_threads(), main.num_fds(), len(children), sum(children) >> 20


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.service", description=__doc__)
    parser.add_argument("--minutes", type=float, default=60, help="of the long run, or 0 (default: %(default)s)")
    minutes = parser.parse_args().minutes
    print_delay_and_idle_load()
    if minutes:
        print_long_run(60 * minutes)


if __name__ == "__main__":
    main()
