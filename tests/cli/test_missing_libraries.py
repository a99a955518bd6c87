"""An installation that has left libraries out."""

import pytest

from tests.live.support import Command, write_clip

LIBRARIES = "cv2 cv2_enumerate_cameras av PIL tifffile imagecodecs astropy aiohttp tomlkit platformdirs"


def without(libraries):
    return f"""
import sys
class Lacking:
    def find_spec(name, *_):
        if name in {libraries.split()}:
            raise ModuleNotFoundError(name=name)
sys.meta_path.insert(0, Lacking)
"""


@pytest.mark.parametrize(
    ("words", "lacking", "package"),
    [
        ("denoise in.mkv out.mkv", LIBRARIES, "av"),
        ("denoise in.mkv out.webp", "PIL", "pillow"),
        ("denoise in.mkv out.fits", "astropy", "astropy"),
        ("serve --settings settings.toml", "aiohttp", "aiohttp"),
        ("cameras", "cv2", "opencv-python-headless"),
    ],
)
def test_one_line_says_what_to_install(tmp_path, words, lacking, package):
    write_clip(tmp_path / "in.mkv", 2)
    with Command(*words.split(), cwd=tmp_path, prelude=without(lacking)) as command:
        assert command.finish() == 1
        assert command.err.endswith(f"is not installed: pip install {package}\n")


def test_y4m_needs_none_of_them(tmp_path):
    (tmp_path / "in.y4m").write_bytes(b"YUV4MPEG2 W16 H16 F25:1 Cmono\nFRAME\n" + bytes(range(256)))
    with Command("denoise", "in.y4m", "out.y4m", cwd=tmp_path, prelude=without(LIBRARIES)) as command:
        assert command.finish() == 0
