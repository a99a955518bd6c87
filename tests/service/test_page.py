"""The page, in the system's Chromium."""

import signal
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.slow

MARKUP = '<img src=x onerror="alert(1)"> & co'
# The mean difference between neighbouring pixels of the sky, in a part of the canvas.
GRAIN = """(left) => {
  const row = document.querySelector("#picture").getContext("2d").getImageData(left, 5, 200, 1).data;
  return row.reduce((sum, value, at) => sum + (at > 3 ? Math.abs(value - row[at - 4]) : 0), 0) / row.length;
}"""
# The demo scene as a camera with controls that no machine can keep up with, on a system that has no virtual camera.
TROUBLED = """
import sys, unittest.mock as mock
from rtfilter.live.frames import Signal
from rtfilter.live.sources.controls import ControlRange
from rtfilter.live.sources.demo import DemoSource
sys.modules["pyvirtualcam"] = mock.Mock(Camera=mock.Mock(side_effect=RuntimeError("No v4l2 loopback device found")))
DemoSource.signal = Signal(10_000, is_live=False)
DemoSource.control_ranges = {"exposure": ControlRange(3, 2047, 250), "gain": ControlRange(0, 255, 64)}
DemoSource.clean = lambda self, time, real=DemoSource.clean: print(self.config, file=sys.stderr) or real(self, time)
"""


@pytest.fixture
def locked_camera():
    """Give the address of a camera that refuses every password."""

    class Refuser(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(401)

    with ThreadingHTTPServer(("127.0.0.1", 0), Refuser) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://admin:wrong@127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_a_newcomer_gets_a_clean_picture_by_keyboard_and_finds_the_settings_again(page, start):
    service = start()
    page.goto(service.address.partition("?")[0])
    page.get_by_label("Token").fill(service.token)
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Try the demo scene").press("Enter")
    expect(page.locator("#noise")).to_contain_text("levels")
    assert "token" not in page.url
    service.wait_until(lambda: page.evaluate(GRAIN, 550) < page.evaluate(GRAIN, 50) / 3, "a clean right half")
    page.get_by_label("Divider").press("Home")
    service.wait_until(lambda: page.evaluate(GRAIN, 50) < 2 * page.evaluate(GRAIN, 550), "a clean left half")

    for _ in range(4):
        page.get_by_role("slider", name="Strength").press("ArrowRight")
    page.get_by_label("Mirror").press("Space")
    wanted = {"source": "demo", "brighten": "auto", "strength": 1.2, "mirror": True}
    service.wait_until(lambda: page.evaluate("1") and service.camera("Demo")["settings"] == wanted, "the changes")
    page.reload()
    expect(page.get_by_label("Mirror")).to_be_checked()
    page.get_by_role("button", name="For a browser").click()
    expect(page.locator("#address")).to_have_value(service.address.replace("/?", "/cameras/Demo/stream.mjpeg?"))


def test_on_a_phone_a_camera_is_added_by_address_says_what_is_wrong_and_is_removed(page, start, server):
    service = start("")
    server.stop()
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(service.address)
    page.get_by_role("button", name="Add camera").click()
    page.get_by_label("Name", exact=True).fill(MARKUP)
    for address in ("/etc/hostname", server.url):
        page.get_by_role("textbox", name="Address").fill(address)
        page.get_by_role("button", name="Add", exact=True).click()
        if address != server.url:
            expect(page.locator("#refused")).to_contain_text("only the settings file")
    expect(page.locator("#reason")).to_contain_text("Check the address")
    expect(page.locator("nav button")).to_have_text(MARKUP)
    server.start()
    expect(page.locator("#waiting")).to_be_hidden()
    server.stop()
    expect(page.locator("#reason")).to_contain_text("Check its cable")
    expect(page.locator("#picture")).to_be_hidden()
    server.start()
    assert "hunter2" not in page.content()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.get_by_role("button", name="Remove camera").click()
    page.get_by_role("dialog").get_by_role("button", name="Remove").click()
    expect(page.get_by_text("No camera yet")).to_be_visible()


def test_a_wrong_password_is_mended_on_the_page_which_outlasts_a_restart(page, start, server, locked_camera):
    service = start(f'[cameras.porch]\nsource = "{locked_camera}"\nStrength = "150%"\nmethod = "Lee"\nrotate = 90\n')
    page.goto(service.address)
    expect(page.locator("#reason")).to_contain_text("refuses the user name or password")
    expect(page.get_by_role("slider", name="Strength")).to_have_value("1.5")
    expect(page.get_by_label("Method")).to_have_value("lee")
    page.locator("#remedies").get_by_role("button", name="Edit camera").press("Enter")
    page.get_by_role("textbox", name="Address").fill(server.url)
    page.keyboard.press("Enter")
    expect(page.locator("#picture")).to_be_visible()
    box = page.locator("#picture").bounding_box()
    assert box["width"] < box["height"] < page.viewport_size["height"] - box["y"]

    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 5, box["y"] + 80)
    page.mouse.up()
    expect(page.get_by_label("Divider")).to_have_value("20")
    page.keyboard.press("ArrowRight")
    expect(page.get_by_label("Divider")).to_have_value("22")

    service.signal(signal.SIGTERM)
    expect(page.locator("#reason")).to_contain_text("does not answer")
    assert service.finish() == 0
    start(None, "--port", service.port)
    expect(page.locator("#picture")).to_be_visible()


def test_an_exposure_in_log2_seconds_starts_near_a_frames_time_and_is_shown_in_seconds(page, start):
    as_on_windows = (
        "from rtfilter.live.sources import controls, demo\n"
        "demo.DemoSource.control_ranges = {'exposure': controls.WINDOWS_EXPOSURE}"
    )
    service = start('[cameras.desk]\nsource = "demo"\n', prelude=as_on_windows)
    page.goto(service.address)
    page.get_by_label("Automatic exposure").press("Space")
    expect(page.get_by_text("1/32 s")).to_be_visible()
    service.wait_until(lambda: page.evaluate("1") and service.camera("desk")["settings"].get("exposure") == -5, "-5")


def test_a_cameras_controls_move_and_each_problem_says_what_to_do(page, start):
    service = start('[cameras.desk]\nsource = "demo"\nvirtual-camera = true\n', prelude=TROUBLED)
    page.goto(service.address)
    expect(page.locator("#state")).to_have_text("Output failed")
    expect(page.locator("#no-driver")).to_contain_text("device found).Install")
    expect(page.locator("#advice")).to_contain_text(
        "too slow for these settings, so frames are lost. Close other programs."
    )
    assert page.locator("#advice").bounding_box()["y"] > sum(
        map(page.locator("#picture").bounding_box().get, ("y", "height"))
    )
    page.get_by_role("button", name="Dismiss").click()
    expect(page.locator("#advice")).to_be_hidden()
    expect(page.get_by_label("Mains frequency")).to_be_hidden()
    page.get_by_label("Gain").press("ArrowRight")
    page.get_by_label("Automatic exposure").press("Space")
    service.wait_until(lambda: page.evaluate("1") and "exposure=250, gain=65" in service.err, "the controls")

    service.settings.write_text(service.settings.read_text() + "strenght = 2\n")
    expect(page.locator("#trouble")).to_contain_text("perhaps you mean strength")
    page.get_by_label("Mirror").press("Space")
    expect(page.locator("#toast")).to_contain_text("has a mistake")
    expect(page.get_by_label("Mirror")).not_to_be_checked()
