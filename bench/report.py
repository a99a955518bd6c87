"""Turn the figures of a benchmark run into Markdown tables and plots."""

import os
import platform
from collections import defaultdict
from importlib.metadata import version

import cpuinfo
import imageio_ffmpeg
import numpy as np
from matplotlib.figure import Figure

from bench.contenders import CONTENDERS
from bench.markdown import table
from bench.material import NOISES, SIZES
from rtfilter.comparison.contenders import VIDEO_METHODS

# Their ratios stand in the table of peers, and so not again in that of video.
HELD_AGAINST_HQDN3D = ("hqdn3d", *(f"Denoiser {method}" for method in VIDEO_METHODS))


def machine():
    """Return one line that describes the processor and the software versions."""
    versions = ", ".join(
        f"{name} {version(name)}" for name in ("numba", "numpy", "opencv-python", "scipy", "scikit-image")
    )
    processor = f"{cpuinfo.get_cpu_info().get('brand_raw', platform.machine())}, {os.cpu_count()} cores"
    software = f"{platform.system()}, Python {platform.python_version()}, {versions}"
    return f"{processor}; {software}, FFmpeg {imageio_ffmpeg.get_ffmpeg_version()}."


def tables(results):
    """Return the Markdown tables for the parts in `results`, by the names that benchmarks.md marks them with."""
    made = {"machine": results["machine"]}
    makers = {"headline": _headline, "speed": _speed, "stream": _stream, "quality": _quality}
    makers |= {"photographs": _photographs, "pipelines": _pipelines, "live": _live, "bitrate": _bitrate}
    makers |= {"fixed": _fixed, "measurements": _measurements}
    for part, make in makers.items():
        if part in results:
            made |= make(results[part])
    return made


def _grouped(rows, key):
    """Return the rows in lists, by their value of `key`."""
    groups = defaultdict(list)
    for row in rows:
        groups[row[key]].append(row)
    return groups


def _headline(by_camera):
    """Return the README's table, by name."""
    lines = []
    for rows in zip(*by_camera.values(), strict=True):
        name = rows[0]["name"]
        if name == "input":
            line = ["The noisy input"]
        else:
            line = [f"`{name.removeprefix('Denoiser ')}`" if CONTENDERS[name].ours else f"FFmpeg's {name}, tuned"]
        for row in rows:
            ratio = row.get("ratio")
            line += [ratio and f"{ratio:.{2 if ratio < 10 else 0}f}", f"{row['psnr']:.1f}"]
        lines.append(line)
    header = [each for camera in by_camera for each in (f"{camera}: time, against hqdn3d", "PSNR, dB")]
    return {"headline": table(["", *header], lines)}


def _fixed(rows):
    """Return the table of the fixed camera, by name."""
    scores = [(noise, score) for noise in _grouped(rows, "noise") for score in ("psnr", "flicker")]
    header = [f"{noise}, {'PSNR' if score == 'psnr' else score}" for noise, score in scores]
    by_name = _grouped(rows, "contender").items()
    return {"fixed": table(["", *header], [(name, *(_mean(own, *each) for each in scores)) for name, own in by_name])}


def _measurements(by_method):
    """Return the table of what a scientist's measurements keep, by name."""
    lines = [(name, *(f"{own[name]:z.2f}" for own in by_method.values())) for name in by_method["temporal"]]
    return {"measurements": table(["As a share of the truth", *(f"`{name}`" for name in by_method)], lines)}


def _photographs(figures):
    """Return the tables of single pictures, by name."""
    scores = [(f"Sigma {row['sigma']}", f"{row['blind']:.2f}", f"{row['told']:.2f}") for row in figures["scores"]]
    costs = [(row["dtype"], row["seconds"], row["bytes"]) for row in figures["costs"]]
    return {
        "photographs": table(["PSNR, dB", "Blind", "Told"], scores),
        "photograph-costs": table(["", "Seconds a megapixel", "Bytes a pixel"], costs),
    }


def _bitrate(rows):
    """Return the table of the recordings' sizes against the camera's stream, by name."""
    lines = [(row["name"], *(f"{size:.0%}" for size in row["sizes"].values())) for row in rows]
    return {"bitrate": table(["What the camera sends", *rows[0]["sizes"]], lines)}


def _live(figures):
    """Return the tables of the live path, by name."""
    lines = [(row["name"], row["ratio"], row["megabytes"]) for row in figures["paths"]]
    return {
        "live": table(["", "Processor time, against FFmpeg's", "Largest process, MB"], lines),
        "cameras": table(["", "Cameras"], [(name, f"{count:.0f}") for name, count in figures["cameras"].items()]),
    }


def _speed(rows):
    """Return the tables of the speed comparisons, by name."""
    by_table = _grouped(rows, "table")
    peers = [(r["subject"], r["baseline"], r["ratio"]) for r in by_table["peers"]]
    made = {"peers": table(["Ours", "Against", "Ratio"], peers)}
    for name, in_peers in (("video", HELD_AGAINST_HQDN3D), ("images", ("lee", "lee, out=", "cv2.blur, out="))):
        baseline = by_table[name][0]["baseline"]
        made[name] = table(
            ["", f"x {baseline}"],
            [(r["name"], r["ratio"]) for r in by_table[name] if r["name"] not in in_peers],
        )
    windows = sorted({row["window"] for row in by_table["windows"]})
    made["windows"] = table(
        ["x lee 7x7", *(f"{n}x{n}" for n in windows)],
        [(name, *(r["ratio"] for r in group)) for name, group in _grouped(by_table["windows"], "name").items()],
    )
    return made | {"formats": _formats(by_table["formats"])}


def _formats(rows):
    """Return the table of times with a row for each contender and a column for each format."""
    columns = [*SIZES, "grey", "bgr", "uint16", "float32", "one thread"]
    lines = []
    for name, group in _grouped(rows, "name").items():
        cells = {}
        for row in group:
            detail = row["subject"].removeprefix(name).removeprefix(", ")
            is_grey_video = name.startswith("Denoiser") and row["layout"] == "grey"
            cells[detail or ("grey" if is_grey_video else "1080p")] = row["ms"]
        lines.append((name, *map(cells.get, columns)))
    return table(["ms", *columns], lines)


def _stream(rows):
    """Return the table of long-running streams, by name."""
    columns = {
        "p99_to_p50": "p99 / p50",
        "first_to_later": "The first 48 frames, against later ones",
        "python_percent": "% of a frame outside compiled code",
        "core_percent": "% of a core at 30 fps",
        "state_bytes_a_sample": "State, bytes a sample",
        "peak_megabytes": "Peak memory, MB",
        "frames": "Frames in the long run",
        "growth_percent": "Growth of state in it, %",
        "cold_start_s": "Cold start, s",
        "warm_start_s": "Warm start, s",
    }
    header = ["", *(f"`{row['method']}`, {row['format'].removesuffix(' uint8')}" for row in rows)]
    return {"stream": table(header, [(label, *(row.get(key) for row in rows)) for key, label in columns.items()])}


def _mean(rows, noise, score):
    """Return the mean of one score over the rows with this noise."""
    return float(np.mean([row[score] for row in rows if row["noise"] == noise]))


def _quality(rows):
    """Return a table of each score by noise, and one of PSNR by clip, by name."""
    by_name = _grouped(rows, "name")
    made = {}
    for score, label, number_format in (
        ("psnr", "PSNR, dB", ".2f"),
        ("ssim", "SSIM", ".3f"),
        ("flicker", "Flicker", ".2f"),
    ):
        means = [
            (name, *(format(_mean(group, noise, score), number_format) for noise in NOISES))
            for name, group in by_name.items()
        ]
        made[score] = table([label, *NOISES], means)
    by_clip = [
        (name, *(f"{np.mean([row['psnr'] for row in clip]):.1f}" for clip in _grouped(group, "clip").values()))
        for name, group in by_name.items()
    ]
    return made | {"clips": table(["PSNR over all noises", *_grouped(rows, "clip")], by_clip)}


def _pipelines(figures):
    """Return the table of pipes and files, by name."""
    pipe, file = figures["pipe"], figures["file"]
    rows = [
        ("Time of a Y4M pipe", "the Denoiser alone", pipe["ratio"]),
        ("The same, between programs that copy", "the Denoiser alone", pipe["ratio_between_copiers"]),
        (f"Time from file to file, for {file['frames']} frames", "ffmpeg with hqdn3d", file["ratio"]),
    ]
    for kind in ("file", "pipe") if "peak_megabytes" in figures else ():
        usual, long = (figures["peak_megabytes"][key] for key in (kind, f"{kind}_ten_times_as_long"))
        rows.append((f"Peak memory of a {kind} ten times as long", f"{usual:.0f} MB at the usual length", long / usual))
    return {"pipelines": table(["", "Against", "Ratio"], rows)}


def plot(results, folder):
    """Save in `folder` each plot for which `results` has the figures."""
    if "speed" in results:
        by_table = _grouped(results["speed"], "table")
        _plot_windows(by_table["windows"]).savefig(folder / "time-by-window.png")
        if "quality" in results:
            _plot_quality(by_table["video"], results["quality"]).savefig(folder / "quality-by-time.png")


def _plot_windows(rows):
    """Return a plot of time against window size."""
    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    for name, group in _grouped(rows, "name").items():
        axes.loglog(
            [r["window"] for r in group], [r["ms"] for r in group], "o-" if CONTENDERS[name].ours else "s--", label=name
        )
    sizes = sorted({row["window"] for row in rows})
    axes.set_xticks([], minor=True)
    axes.set_xticks(sizes, map(str, sizes))
    axes.set(xlabel="window size", ylabel=f"ms a frame, {rows[0]['size']} grey")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _plot_quality(speeds, qualities):
    """Return a plot of PSNR against time a frame, with a panel for each noise."""
    figure = Figure((11, 6.5), layout="constrained")
    by_name = _grouped(qualities, "name")
    for index, noise in enumerate(NOISES, 1):
        axes = figure.add_subplot(2, 3, index)
        for row in speeds:
            point = row["ms"], _mean(by_name[row["name"]], noise, "psnr")
            marker = "o" if CONTENDERS[row["name"]].ours else "s"
            axes.semilogx(*point, marker, markersize=8, label=row["name"].removeprefix("Denoiser "))
        axes.set(title=f"{noise} noise", xlabel=f"ms a frame, {speeds[0]['size']} YUV 4:2:0", ylabel="PSNR, dB")
    figure.legend(*axes.get_legend_handles_labels(), loc="center", bbox_to_anchor=(0.85, 0.26), frameon=False)
    figure.suptitle("Circles: rtfilter, told nothing. Squares: FFmpeg, tuned for each clip.", fontsize=10)
    return figure
