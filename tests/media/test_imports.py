"""Test that the command loads the libraries of the formats that it reads and writes, and no others."""

import pytest

from rtfilter.media.images.formats import FORMATS
from tests.media.material import PICTURE, convert, ffmpeg
from tests.processes import run_python

ALL_LIBRARIES = {"astropy", "av", "cv2", "imagecodecs", "netpbmfile", "OpenEXR", "PIL", "tifffile"}
NEEDED = {
    ".png": {"PIL", "imagecodecs"},
    ".jpg": {"PIL"},
    ".webp": {"PIL"},
    ".gif": {"PIL"},
    ".bmp": {"PIL"},
    ".tif": {"tifffile", "imagecodecs"},
    ".fits": {"astropy"},
    ".exr": {"OpenEXR"},
    ".pgm": {"netpbmfile"},
    ".y4m": set(),
    ".mkv": {"av"},
}


def make_input(folder, extension):
    path = folder / f"in{extension}"
    convert(ffmpeg(f"{PICTURE} -frames:v 1 -pix_fmt gray", folder / "source.y4m"), path)
    return path


def libraries_loaded_by(*words):
    """Run the command in a fresh process, and return which of the format libraries it imported."""
    code = f"""
        import contextlib, io, sys
        from rtfilter.cli.main import main
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as messages:
            assert main({[str(word) for word in words]!r}) == 0, messages.getvalue()
        print(*sys.modules)
    """
    return ALL_LIBRARIES.intersection(run_python(code).split())


def test_every_image_format_is_listed_here():
    assert {image_format.extensions[0] for image_format in FORMATS} <= NEEDED.keys()


@pytest.mark.parametrize(
    ("source", "output"),
    [*((extension, extension) for extension in NEEDED), (".jpg", ".mkv"), (".mkv", ".exr"), (".pgm", ".fits")],
)
def test_denoise_loads_only_the_libraries_of_its_two_formats(tmp_path, source, output):
    loaded = libraries_loaded_by("denoise", make_input(tmp_path, source), tmp_path / f"out{output}", "--method", "zed")
    assert loaded == NEEDED[source] | NEEDED[output]


@pytest.mark.parametrize("extension", [".png", ".mkv"])
def test_estimate_loads_only_the_libraries_of_its_format(tmp_path, extension):
    assert libraries_loaded_by("estimate", make_input(tmp_path, extension)) == NEEDED[extension]


@pytest.mark.parametrize("module", ["receiver", "relay"])
def test_the_processes_beside_the_live_filter_load_neither_numba_nor_numpy(module):
    assert run_python(f"import sys, rtfilter.live.{module}; print('numpy' in sys.modules)") == "False"


def test_every_public_name_and_submodule_loads_on_first_use():
    code = """
        import rtfilter
        assert rtfilter.media.files.Observer and rtfilter.core.checks.check_number
        assert not hasattr(rtfilter, "denoize") and set(rtfilter.__all__) <= set(dir(rtfilter))
        print([getattr(rtfilter, name).__name__ for name in rtfilter.__all__] == rtfilter.__all__)
    """
    assert run_python(code) == "True"
