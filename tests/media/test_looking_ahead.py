"""`best` through files and pipes: nothing is lost or shifted by its delay."""

from functools import partial

import numpy as np
import pytest
import tifffile

from rtfilter import Denoiser
from rtfilter.cli.main import main
from rtfilter.media.files import denoise_file
from tests.footage import COFFEE, SCENE, film
from tests.media.material import PICTURE, SOUND, ffmpeg, frames_of, lumas, times
from tests.media.video.test_video import packets
from tests.pictures import rms

BEST = partial(Denoiser, "best")


@pytest.mark.parametrize("fields", ["", ",setfield=tff"], ids=["progressive", "interlaced"])
def test_frames_times_fields_and_sound_are_kept(tmp_path, fields):
    source = ffmpeg(f"{PICTURE} {SOUND} -vf noise=alls=12:allf=t{fields} -c:v ffv1 -c:a flac", tmp_path / "in.mkv")
    output = tmp_path / "out.mkv"
    assert denoise_file(source, output, BEST, codec="ffv1").frames == 12
    np.testing.assert_array_equal(times(output), times(source))
    assert packets(output, "audio") == packets(source, "audio")
    assert {frame.interlaced_frame for frame in frames_of(output)} == {bool(fields)}
    planes = [[frame.to_ndarray()[rows] for rows in np.s_[:64, 64:80, 80:]] for frame in frames_of(source)]
    step = 2 if fields else 1
    for parity in range(step):
        frames = [tuple(p.reshape(-1, 48 if i else 96)[parity::step] for i, p in enumerate(each)) for each in planes]
        np.testing.assert_array_equal(lumas(output)[:, parity::step], [luma for luma, _, _ in BEST().map(frames)])


def test_a_pipe_whose_buffers_are_reused_gives_what_a_file_gives(tmp_path):
    source = ffmpeg(f"{PICTURE} -vf noise=alls=12:allf=t,loop=1:12", tmp_path / "in.y4m")
    denoise_file(source, tmp_path / "out.y4m", BEST)
    denoise_file(source, tmp_path / "out.mkv", BEST, codec="ffv1")
    assert len(lumas(tmp_path / "out.y4m")) == 24
    np.testing.assert_array_equal(lumas(tmp_path / "out.y4m"), lumas(tmp_path / "out.mkv"))


@pytest.mark.parametrize("axes", ["TCYX", "CTYX"])
def test_a_stack_gets_best_unasked_and_each_channel_on_its_own(tmp_path, axes):
    channels = np.array([film([scene[:64, :96]] * 9, 8) for scene in (SCENE, COFFEE[..., 1])])
    tifffile.imwrite(tmp_path / "in.ome.tif", np.moveaxis(channels, 0, axes.index("C")), metadata={"axes": axes})
    assert main(["denoise", str(tmp_path / "in.ome.tif"), str(tmp_path / "out.tif")]) == 0
    result = np.moveaxis(
        tifffile.imread(tmp_path / "out.tif").reshape(np.moveaxis(channels, 0, axes.index("C")).shape),
        axes.index("C"),
        0,
    )
    np.testing.assert_array_equal(result, [list(BEST().map(frames)) for frames in channels])


def test_video_keeps_the_real_time_default(tmp_path):
    source = ffmpeg(f"{PICTURE} -vf noise=alls=12:allf=t", tmp_path / "in.y4m")
    assert main(["denoise", str(source), str(tmp_path / "out.y4m")]) == 0
    denoise_file(source, tmp_path / "usual.y4m")
    assert rms(lumas(tmp_path / "out.y4m"), lumas(tmp_path / "usual.y4m")) == 0
