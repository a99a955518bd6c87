"""The pixel format and the codec that an output gets unasked, and --pix-fmt."""

import av
import numpy as np
import pytest

from rtfilter.cli.main import main
from rtfilter.errors import UsageError
from tests.media.material import PICTURE, colours, convert, ffmpeg, frames_of, observe

SMOOTH = "-f lavfi -i gradients=size=96x64:rate=25:duration=0.2:seed=1:c0=0xc04020:c1=0x2060c0"


def coded(path):
    with av.open(str(path)) as file:
        context = file.streams.video[0].codec_context
        return context.codec.canonical_name, context.pix_fmt.replace("yuvj", "yuv"), context.profile


@pytest.mark.parametrize("extension", [".mp4", ".m4v", ".webm"])
@pytest.mark.parametrize("size", ["96:64", "97:65"])
@pytest.mark.parametrize("pixels", ["yuv422p", "yuv444p", "yuv411p", "bgr0", "gray", "yuv422p10le", "gbrp16le"])
def test_files_for_players_get_420(tmp_path, pixels, size, extension):
    source = ffmpeg(f"{SMOOTH} -vf scale={size} -pix_fmt {pixels} -c:v ffv1", tmp_path / "in.mkv")
    observer = observe(source, output := tmp_path / f"out{extension}")
    is_deep = pixels.endswith("le")
    assert coded(output)[1] in ("yuv420p", "yuv420p10le")[is_deep and size == "96:64" : 1 + is_deep]
    assert np.abs(colours(output) - colours(source)).mean() < 2.5
    assert ("--pix-fmt" in "".join(observer.notes)) == (pixels != "gray")
    assert is_deep or not observer.warnings


def test_fields_keep_their_own_colours_in_420(tmp_path):
    rows = "format=yuv422p,geq=lum=128:cb='64+128*mod(Y,2)':cr=128,setfield=tff"
    convert(ffmpeg(f"{PICTURE} -vf {rows} -c:v ffv1", tmp_path / "in.mkv"), tmp_path / "out.mp4")
    blue = frames_of(tmp_path / "out.mp4")[0].to_ndarray()[64:80].reshape(32, 48)
    np.testing.assert_allclose([blue[0::2].mean(), blue[1::2].mean()], [64, 192], atol=3)


@pytest.mark.parametrize(("name", "codec"), [("out.mkv", None), ("out.mov", None), ("out.mp4", "ffv1")])
def test_other_containers_and_a_lossless_codec_keep_the_chroma(tmp_path, name, codec):
    convert(ffmpeg(f"{PICTURE} -pix_fmt yuv422p", tmp_path / "in.y4m"), tmp_path / name, codec=codec)
    assert coded(tmp_path / name)[1] == "yuv422p"


@pytest.mark.parametrize(
    ("name", "wanted"), [("a.mp4", "yuv444p"), ("a.mp4", "yuv422p10le"), ("a.mkv", "yuv420p"), ("a.mkv", "gbrp16le")]
)
def test_pix_fmt_overrules(tmp_path, capsys, name, wanted):
    source = ffmpeg(f"{SMOOTH} -pix_fmt yuv422p", tmp_path / "in.y4m")
    assert main(["denoise", str(source), str(tmp_path / name), "--pix-fmt", wanted.upper(), "--strength=0"]) == 0
    assert coded(tmp_path / name)[1] == wanted and "chroma" not in capsys.readouterr().err
    assert np.abs(colours(tmp_path / name) - colours(source)).mean() < 2.5


@pytest.mark.parametrize(
    ("name", "wanted", "cause"),
    [("a.mp4", "nonsense", "no pixel format"), ("a.mp4", "rgba", "one of yuv420p"), ("a.tif", "gray", "video files")],
)
def test_a_pix_fmt_that_cannot_be_written_is_refused(tmp_path, name, wanted, cause):
    with pytest.raises(UsageError, match=cause):
        convert(ffmpeg(PICTURE, tmp_path / "in.y4m"), tmp_path / name, pix_fmt=wanted)
    assert not (tmp_path / name).exists()


@pytest.mark.parametrize(
    ("profile", "pixels"),
    [*((each, "yuv422p10le") for each in range(4)), (4, "yuv444p10le"), (4, "yuva444p10le"), (5, "yuva444p10le")],
)
def test_prores_stays_prores_of_its_profile(tmp_path, profile, pixels):
    source = ffmpeg(f"{SMOOTH} -c:v prores_ks -profile:v {profile} -pix_fmt {pixels}", tmp_path / "in.mov")
    observer = observe(source, tmp_path / "out.mov")
    assert coded(tmp_path / "out.mov") == coded(source) and "ProRes" in observer.notes[0]
    assert np.abs(colours(tmp_path / "out.mov") - colours(source)).mean() < 1


@pytest.mark.parametrize("options", [{"codec": "hevc"}, {"crf": 20}, {"pix_fmt": "yuv420p10le"}])
def test_options_that_prores_cannot_take_choose_another_codec(tmp_path, options):
    convert(ffmpeg(f"{SMOOTH} -c:v prores_ks -pix_fmt yuv422p10le", tmp_path / "in.mov"), tmp_path / "a.mov", **options)
    assert coded(tmp_path / "a.mov")[0] == "hevc"


@pytest.mark.parametrize("output", ["out.mkv", "out.y4m"])
@pytest.mark.parametrize(
    "looks", [("bt709:tv", "bt470bg:tv"), ("bt470bg:tv", "bt470bg:pc"), ("bt470bg:pc", "bt709:tv")]
)
def test_a_range_or_matrix_that_changes_midway_is_converted(tmp_path, looks, output):
    parts = []
    for index, (matrix, levels) in enumerate(each.split(":") for each in looks):
        look = f"scale=out_color_matrix={matrix}:out_range={levels},format=yuv420p"
        flat = f"-f lavfi -i color=0xe04020:size=96x64:duration=0.2,format=rgb24 -vf {look}"
        parts.append(
            ffmpeg(f"{flat} -colorspace {matrix} -color_range {levels}", tmp_path / f"{index}.264").read_bytes()
        )
    (tmp_path / "in.264").write_bytes(b"".join(parts))
    assert "midway" not in convert(tmp_path / "in.264", tmp_path / output)
    result = colours(tmp_path / output).mean(axis=(1, 2))
    assert len(result) == 10 and np.ptp(result, axis=0).max() < 3
