"""Measure `rtfilter serve`: its delay, its idle cost, and what it holds over a long run. This needs Linux.

Run it as `python -m bench.service`. Its cameras are the tests' MJPEG server, on loopback.
"""

import argparse
import itertools
import random
import statistics
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import cv2
import numpy as np
import psutil

from bench import material
from bench.markdown import table
from rtfilter.comparison.noises import through_camera
from tests.live.mjpeg_server import MjpegServer
from tests.service.support import Service

NUMBER_BITS, BIT_SIDE = 6, 32  # Each picture shows its number as a row of black and white squares.
SETTLING_FRAMES, TIMED_FRAMES, IDLE_SECONDS = 90, 300, 20
SOAK_CAMERAS, SOAK_PERIODS, OUTAGE_CHANCE = 4, 6, 0.1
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
def running(count, size, fps):
    """Give the service and its cameras, which it knows by their indices, once each has sent a filtered picture."""
    jpegs = numbered_jpegs(size)
    with ExitStack() as stack:
        cameras = [stack.enter_context(MjpegServer(jpegs, 1 / fps)) for _ in range(count)]
        service = stack.enter_context(Service(Path(stack.enter_context(tempfile.TemporaryDirectory()))))
        for index, camera in enumerate(cameras):
            service.ask(f"/api/cameras/{index}", "PUT", {"source": camera.url, "brighten": "auto", "fps": fps})
            while service.picture(index) is None or not service.camera(str(index))["sigma"]:
                time.sleep(0.1)
        yield service, cameras


def delay_and_idle_load():
    """Return each frame's seconds from a 720p camera's socket to an MJPEG client, and the idle share of a core."""
    with running(1, (1280, 720), 30) as (service, (camera,)):
        delays = []
        with service.open("/cameras/0/stream.mjpeg") as stream:
            for _ in range(SETTLING_FRAMES + TIMED_FRAMES):
                _, _, length, _ = (stream.readline() for _ in range(4))
                jpeg, now = stream.read(int(length.split()[1]) + len(b"\r\n")), time.monotonic()
                delays.append(now - camera.sent_at[number_of(jpeg)])
        service.wait_until(lambda: service.camera("0")["state"] == "idle", "the camera is let go")
        process = psutil.Process(service.process.pid)
        process.cpu_percent()
        time.sleep(IDLE_SECONDS)
        return delays[SETTLING_FRAMES:], process.cpu_percent()


def soak(seconds):
    """Yield the median megabytes, threads and open files in each period of a run with outages and passing clients."""
    generator = random.Random(0)
    with running(SOAK_CAMERAS, (640, 480), 15) as (service, cameras):
        for period in range(1, SOAK_PERIODS + 1):
            samples, end = [], time.monotonic() + seconds / SOAK_PERIODS
            while time.monotonic() < end:
                samples.append(_visit(service, generator))
                if generator.random() < OUTAGE_CHANCE:
                    (lost := generator.choice(cameras)).stop()
                    time.sleep(generator.uniform(1, 8))
                    lost.start()
            yield round(period * seconds / SOAK_PERIODS / 60, 1), *map(statistics.median, zip(*samples, strict=True))


def _visit(service, generator):
    """Read a little from every camera, linger without reading, and return what the service then holds."""
    with ExitStack() as clients:
        for index in itertools.chain(range(SOAK_CAMERAS), [generator.randrange(SOAK_CAMERAS)]):
            clients.enter_context(service.open(f"/cameras/{index}/{generator.choice(PATHS)}")).read(20_000)
        time.sleep(generator.uniform(0.5, 3))
        main = psutil.Process(service.process.pid)
        usages = [each.as_dict(["memory_info", "num_threads", "num_fds"]) for each in (main, *main.children(True))]
    megabytes = sum(each["memory_info"].rss for each in usages if each["memory_info"]) / 2**20
    return round(megabytes), *(sum(each[key] or 0 for each in usages) for key in ("num_threads", "num_fds"))


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.service", description=__doc__)
    parser.add_argument("--minutes", type=float, default=60, help="of the long run, or 0 (default: %(default)s)")
    minutes = parser.parse_args().minutes
    delays, idle_percent = delay_and_idle_load()
    median, high = 1000 * np.percentile(delays, (50, 95))
    print(
        f"Delay: {median:.0f} ms, and {high:.0f} at the 95th percentile. Idle: {idle_percent} % of a core.", flush=True
    )
    if minutes:
        print(table(["Until minute", "Megabytes", "Threads", "Open files"], list(soak(60 * minutes))))


if __name__ == "__main__":
    main()
