"""Test that a method's look-ahead loses, shifts and reorders nothing in a file or a pipe."""

from functools import partial

import numpy as np
import pytest
import tifffile

from rtfilter import Denoiser
from rtfilter.cli.main import main
from rtfilter.media.denoising import Picture, denoise_items
from rtfilter.media.files import denoise_file
from rtfilter.media.request import Observer, Request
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


def noisy_frames(count):
    return list(film([SCENE[:64, :96]] * count, 8))


def test_items_without_a_picture_keep_their_places():
    frames = noisy_frames(6)
    items = [item for frame in frames for item in (frame, "sound", "sound")]
    request = Request(BEST, Observer())
    pairs = list(denoise_items(items, lambda item: None if isinstance(item, str) else Picture(item), request))
    assert [id(item) for item, _ in pairs] == [id(item) for item in items]
    assert [frame is None for _, frame in pairs] == [False, True, True] * 6
    np.testing.assert_array_equal([frame for _, frame in pairs[::3]], list(BEST().map(frames)))
    assert request.observer.frames == 6


def test_frames_already_read_come_out_before_the_error_of_their_source():
    frames = noisy_frames(5)

    def source():
        yield from frames
        raise OSError("the disk is gone")

    results = []
    with pytest.raises(OSError, match="the disk is gone"):
        for _, frame in denoise_items(source(), Picture, Request(BEST, Observer())):
            results.append(frame)
    np.testing.assert_array_equal(results, list(BEST().map(frames)))


def test_a_track_that_pauses_holds_up_few_pictures_and_keeps_its_history():
    frames = noisy_frames(38)
    tracks = [0] * 4 + [1] * 30 + [0] * 4
    read = []

    def picture_of(index):
        read.append(index)
        return Picture(frames[index], tracks[index])

    results = []
    for index, frame in denoise_items(range(38), picture_of, Request(BEST, Observer())):
        assert index == len(results)
        assert len(read) - index <= 2 * (BEST().delay + 1) + 1
        results.append(frame)
    np.testing.assert_array_equal(results[:4], list(BEST().map(frames[:4])))
    without_history = list(BEST().map(frames[-4:]))
    assert rms(results[-4], SCENE[:64, :96]) < rms(without_history[0], SCENE[:64, :96])


@pytest.mark.parametrize("extension", [".y4m", ".mkv", ".tif"])
def test_any_callable_with_a_sigma_can_stand_in_for_a_denoiser(tmp_path, extension):
    class Blackout:
        sigma = 7.0

        def __init__(self, **options):
            pass

        def __call__(self, frame):
            return np.zeros_like(frame)

    source = ffmpeg(f"{PICTURE} -pix_fmt gray", tmp_path / "in.y4m")
    output = tmp_path / f"out{extension}"
    observer = denoise_file(source, output, Blackout, codec="ffv1" if extension == ".mkv" else None)
    assert (observer.frames, observer.sigma) == (12, 7.0)
    written = tifffile.imread(output) if extension == ".tif" else lumas(output)
    np.testing.assert_array_equal(written, np.zeros((12, 64, 96)))


def test_low_counts_keep_their_mean_although_the_reader_reuses_its_buffer():
    buffer = np.empty((96, 96), np.uint8)

    def source():
        for frame in np.random.default_rng(0).poisson(0.2, (5, 96, 96)):
            buffer[...] = frame
            yield buffer
        buffer[...] = 0

    request = Request(BEST, Observer())
    results = [frame for _, frame in denoise_items(source(), Picture, request)]
    assert len(results) == 5 and np.mean(results) == pytest.approx(0.2, rel=0.05)


def test_the_library_gives_a_photograph_what_the_command_gives(tmp_path):
    tifffile.imwrite(source := tmp_path / "in.tif", noisy_frames(1)[0])
    assert main(["denoise", str(source), str(tmp_path / "command.tif")]) == 0
    for make, is_same in ((Denoiser, True), (partial(Denoiser, threads=1), True), (partial(Denoiser, "lee"), False)):
        denoise_file(source, tmp_path / "out.tif", make, overwrite=True)
        assert np.array_equal(*(tifffile.imread(tmp_path / name) for name in ("out.tif", "command.tif"))) == is_same


@pytest.mark.parametrize("observer", [None, Observer()])
def test_the_library_warns_its_caller_of_a_loss(tmp_path, observer):
    source = ffmpeg(f"{PICTURE} -pix_fmt yuva420p -c:v ffv1", tmp_path / "in.mkv")
    with pytest.warns(UserWarning, match="alpha") as caught:
        denoise_file(source, tmp_path / "out.mp4", observer=observer)
    assert [each.filename for each in caught] == [__file__]
