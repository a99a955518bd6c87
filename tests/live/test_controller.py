"""Tests of the controller, driven by a client that has no window."""

import subprocess
import sys
from itertools import count

import numpy as np
import pytest

from rtfilter import Denoiser
from rtfilter.live.controller import Controller
from rtfilter.live.filtering import LiveFilter
from rtfilter.live.sinks.recording import Recorder
from tests.live.support import ListSource, number_of, numbered_picture, read_clip


def endless_source(**options):
    return ListSource((numbered_picture(number, sigma=8) for number in count()), **options)


def controller_of(source, **options):
    return Controller(source, LiveFilter(Denoiser("lee"), Denoiser), **options)


def run_script(controller, script):
    """Run the controller with a client that takes one step of the generator `script` at each call, and then quits."""

    def client():
        if next(script, "done") == "done":
            controller.quit()

    controller.run(lambda: False, client)


def until(condition):
    """Yield until `condition()` is true, as a step of a script."""
    while not condition():
        yield


def test_a_client_sees_every_frame_of_a_file_and_the_figures():
    controller = controller_of(endless_source(), limit=5)
    seen = set()
    controller.run(lambda: False, lambda: seen.add(number_of(controller.preview.original)))
    assert seen == set(range(5))
    assert controller.preview_is_filtered
    assert (controller.figures.sigma > 0, controller.figures.fps > 0, controller.figures.dropped) == (True, True, 0)
    assert controller.summary("output").startswith("5 frames")


@pytest.mark.parametrize("is_live", [False, True])
def test_pausing_holds_the_preview_and_stops_only_a_file(is_live):
    controller = controller_of(endless_source(is_live=is_live))

    def script():
        yield from until(lambda: controller.frames_taken)
        controller.toggle_pause()
        yield
        preview, taken = controller.preview, controller.frames_taken
        yield from until(lambda: not is_live or controller.frames_taken > taken)
        yield from range(5)
        assert controller.preview is preview
        assert (controller.frames_taken > taken) == is_live
        assert controller.figures.fps is None

    run_script(controller, script())


def test_a_paused_preview_is_filtered_again_when_a_setting_changes():
    controller = controller_of(endless_source())

    def script():
        yield from until(lambda: controller.frames_taken)
        controller.toggle_pause()
        before = controller.preview
        assert before.filtered.std() < before.original.std()
        controller.add_strength(-5)
        yield
        assert controller.settings.strength == 0
        assert np.array_equal(controller.preview.filtered, before.original)

    run_script(controller, script())


def test_a_paused_preview_keeps_the_light_that_it_was_given_while_the_camera_goes_on():
    lamp = [1]
    source = ListSource((numbered_picture(0, sigma=2) * lamp[0] for _ in count()), is_live=True)
    controller = Controller(source, LiveFilter(Denoiser("lee", brighten="auto"), Denoiser))

    def script():
        yield from until(lambda: controller.preview_stops > 2)
        controller.toggle_pause()
        stops, lamp[0] = controller.preview_stops, 5
        yield from until(lambda: controller.figures.stops < 1)
        assert controller.preview_stops == stops

    run_script(controller, script())


def test_a_command_starts_a_recording_and_its_notice_is_given_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = endless_source()
    controller = controller_of(source, recorder=Recorder(source, None), limit=6)
    controller.toggle_recording()
    controller.run(lambda: False)
    [recording] = tmp_path.iterdir()
    assert controller.is_recording
    assert len(read_clip(recording)) == 6
    assert [controller.take_notice(), controller.take_notice()] == [f"Recording to {recording.name}", ""]


def test_the_controller_loads_neither_opencv_nor_pyav():
    code = "import sys, rtfilter.live.controller; print({'cv2', 'av'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(("depth", "deflicker", "told"), [(8, False, 1), (8, True, 0), (0, False, 0)])
def test_the_user_is_told_once_of_flicker_that_is_left_in(capsys, depth, deflicker, told):
    pictures = (np.full((48, 64, 3), 100 + depth * np.sin(2.1 * t), np.uint8) for t in range(40))
    controller = Controller(ListSource(pictures), LiveFilter(Denoiser("lee", deflicker=deflicker), Denoiser))
    notices = []
    controller.run(lambda: False, lambda: notices.append(controller.take_notice()))
    assert "".join(notices).count("--deflicker") == capsys.readouterr().err.count("--deflicker") == told
