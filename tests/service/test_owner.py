"""A camera's owner does the whole job on the page, against real servers on loopback."""

import contextlib
import shutil
import ssl
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect

from rtfilter.cli.main import main
from tests.firefox import firefox
from tests.live.outputs.test_outputs import SYSTEM_PYTHON, rtsp_server, running
from tests.media.material import frames_of
from tests.programs import require

pytestmark = pytest.mark.slow

PASSWORD = "p@ss/w#rd 100%"
DEMOS = "".join(f'[cameras."camera number {number}"]\nsource = "demo"\n' for number in range(6))
# The disk is full while there is a file of that name.
FULL_DISK = """
import os, shutil, rtfilter.live.failures as failures
shutil.disk_usage = lambda _: (10**12, 0, 10**6 if os.path.exists("full") else 10**11)
failures.LONGEST_WAIT_SECONDS = 1
"""


@contextlib.contextmanager
def rtsp_camera(password, port=0):
    require(Path(SYSTEM_PYTHON).exists(), "the system's Python")
    with running(SYSTEM_PYTHON, Path(__file__).parents[1] / "live/sources/rtsp_server.py", port, password) as server:
        require(port := server.stdout.readline().strip(), "GStreamer's RTSP server")
        yield int(port)


def press(place, name):
    place.get_by_role("button", name=name, exact=True).click()


def fill(page, **fields):
    for name, text in fields.items():
        page.locator(f"dialog[open] [name={name}]").fill(text)
    page.keyboard.press("Enter")


def edit(page, **fields):
    press(page.locator("#settings"), "Edit camera")
    fill(page, **fields)


def is_in_sight(page, locator):
    box, size = locator.bounding_box(), page.viewport_size
    return 0 <= box["x"] <= size["width"] - box["width"] and 0 <= box["y"] <= size["height"] - box["height"]


def test_a_network_camera_is_added_mended_and_renamed_and_each_error_names_its_cause(page, start):
    service = start("")
    page.goto(service.address)
    with rtsp_camera(PASSWORD) as port:
        press(page, "Add camera")
        fill(page, address=f"127.0.0.1:{port}/camera", user="admin", password=PASSWORD)
        expect(page.locator("#refused")).to_contain_text("no scheme")
        fill(page, address="rtsp://127.0.0.1:9/camera")
        expect(page.locator("#reason")).to_contain_text("Nothing listens on that port")
        edit(page, address=f"rtsp://127.0.0.1:{port}/camerra")
        expect(page.locator("#reason")).to_contain_text("no such path")
        expect(page.locator("#source")).to_have_text(f"rtsp://127.0.0.1:{port}/camerra")
        edit(page, address=f"rtsp://localhost:{port}/camera")
        expect(page.locator("#refused")).to_contain_text("type the password again")
        fill(page, address=f"rtsp://127.0.0.1:{port}/camera", title="Porch")
        expect(page.locator("#running")).to_have_text("Temporal")
        expect(page.locator("nav button")).to_have_text(["Porch"])
    with rtsp_camera("changed", port):
        expect(page.locator("#reason")).to_contain_text("refuses the user name or password")
        edit(page, password="changed")
        expect(page.locator("#picture")).to_be_visible()
    assert not any(
        each in page.content() + service.err + str(service.camera("Porch")) for each in ("w#rd", "w%23rd", ":changed")
    )


def test_a_camera_is_recorded_and_a_full_disk_shows(page, start, server, tmp_path):
    service, folder = (
        start(f'[cameras."a: b"]\nsource = "{server.url}"\n', prelude=FULL_DISK),
        tmp_path / "Videos/rtfilter",
    )
    page.goto(service.address)
    expect(page.locator("#settings-file")).to_have_text(str(service.settings))
    page.get_by_role("switch", name="Record").click()
    expect(page.locator("#outputs li")).to_have_text("RecordingWorking")
    expect(page.locator("#kept")).to_contain_text(f"in {folder}")
    expect(page.locator("#kept")).to_contain_text("MB kept, back to")
    with page.expect_download() as download:
        press(page, "Snapshot")
    assert download.value.suggested_filename.endswith(".jpg") and download.value.path().read_bytes()[:2] == b"\xff\xd8"

    (tmp_path / "full").touch()
    expect(page.locator("#outputs li")).to_contain_text("its disk is nearly full")
    expect(page.locator("nav button")).to_have_attribute("data-state", "Output failed")
    (first,) = folder.iterdir()
    assert first.name.startswith("a%3A b-20") and len(frames_of(first)) > 25
    (tmp_path / "full").unlink()
    expect(page.locator("#state")).to_have_text("Running")
    press(page, "Remove camera")
    expect(page.locator("#consequence")).to_contain_text("It is recording")
    press(page.get_by_role("dialog"), "Remove")
    expect(page.get_by_text("No camera yet")).to_be_visible()
    assert len(list(folder.iterdir())) == 2


def test_a_source_that_is_not_live_is_recorded_by_the_same_rule(start):
    service = start('[cameras.desk]\nsource = "demo"\nrecord = true\n')
    service.wait_until(lambda: service.ask("/api/cameras/desk/recordings")[1]["bytes"], "a recording that is counted")


def test_a_lower_limit_says_what_it_deletes(page, start, server, tmp_path):
    old = [tmp_path / f"porch-2020010{day}T000000Z.mp4" for day in (1, 2, 3, 4)]
    for path in old:
        with path.open("wb") as file:
            file.truncate(400 * 10**6)  # sparse
    page.goto(
        start(f'recordings = "."\n[cameras.porch]\nsource = "{server.url}"\nrecord = true\n', prelude=FULL_DISK).address
    )
    expect(page.locator("#kept")).to_contain_text("1.6 GB kept")
    for answer, limit in (("Cancel", "10 GB"), ("Delete them", "1 GB")):
        assert all(map(Path.exists, old))
        page.get_by_label("Keep the newest").select_option("1 GB")
        expect(page.locator("#consequence")).to_contain_text("MB of its recordings are then deleted")
        press(page.get_by_role("dialog"), answer)
        expect(page.get_by_label("Keep the newest")).to_have_value(limit)
    expect(page.locator("#kept")).to_contain_text("80")
    assert list(map(Path.exists, old)) == [False, False, True, True]


def test_outputs_to_servers_are_added_listed_with_the_files_and_removed(page, start, server, tmp_path):
    keys = [f"rtmp://127.0.0.1:9/live/{key}" for key in ("xk39-fjq2", "zq81-mmv7")]
    service = start(f'[cameras.porch]\nsource = "{server.url}"\noutput = ["porch.mkv", "{keys[0]}", "{keys[1]}"]\n')
    page.goto(service.address)
    rows = page.locator("#outputs li")
    expect(rows).to_contain_text(["porch.mkvWorking", "live/***Failed", "live/***Failed"])
    with rtsp_server(tmp_path) as address:
        press(page, "Send to a server")
        fill(page, address="other.mkv")
        expect(page.locator("#unsent")).to_contain_text("a server's address")
        fill(page, address=address)
        expect(rows.filter(has_text=address)).to_contain_text("Working")
        service.wait_until(
            lambda: page.evaluate("1") and any(each.stat().st_size for each in tmp_path.glob("*.h264")), "the video"
        )
        rows.filter(has_text="live/***").last.get_by_role("button").click()
        press(page.get_by_role("dialog"), "Remove")
        expect(rows).to_have_count(3)
    assert [key in service.settings.read_text() for key in keys] == [True, False] and "xk39" not in page.content()


def test_a_camera_that_goes_meanwhile_takes_its_question_with_it(page, start):
    service = start(DEMOS)
    page.goto(service.address)
    press(page, "Remove camera")
    service.ask("/api/cameras/camera%20number%200", "DELETE")
    expect(page.locator("#toast")).to_contain_text("no camera camera number 0 any more")
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert len(service.ask("/api/cameras")[1]) == 5
    assert (
        service.ask(
            "/api/cameras/camera%20number%201",
            "PUT",
            {},
            {"If-None-Match": "*", "Authorization": f"Bearer {service.token}"},
        )[0]
        == 412
    )


def test_the_token_is_taken_as_it_is_pasted_and_a_wrong_one_is_said_to_be(page, start):
    service = start("")
    for typed in (
        "wrong",
        " open sesame ",
        '"open sesame"',
        "\u201copen sesame\u201d",
        'token = "open sesame"',
        service.address,
    ):
        page.context.clear_cookies()
        page.goto(service.address.partition("?")[0])
        expect(page.get_by_role("alert")).to_be_hidden()
        page.get_by_label("Token").fill(typed)
        page.keyboard.press("Enter")
        expect(page.get_by_text("That is not the token" if typed == "wrong" else "No camera yet")).to_be_visible()


def test_the_form_follows_whatever_the_file_has(page, start):
    service = start('[cameras.desk]\nsource = "demo"\nmethod = "lee"\nwindow = 5\nsigma = 3\nstrength = 150\n')
    page.goto(service.address)
    expect(page.locator("#strength")).to_have_attribute("max", "150")
    service.settings.write_text(service.settings.read_text().replace("150", "1.5"))
    expect(page.locator("#strength")).to_have_attribute("max", "3")
    expect(page.locator("#noise")).to_have_text("Set to 3")
    page.get_by_label("Method").select_option("fast")
    expect(page.locator("#running")).to_have_text("Fast")
    page.get_by_text("More", exact=True).click()
    for name in ("Sharpening", "Grain", "Colour noise removal"):
        page.get_by_role("slider", name=name).press("ArrowRight")
    for name in ("White balance", "Remove stripes"):
        page.get_by_label(name).click()
    wanted = {"source": "demo", "method": "fast", "sigma": 3, "strength": 1.5, "sharpen": 0.05, "grain": 0.05}
    wanted |= {"chroma-strength": 1.55, "white-balance": True, "destripe": True}
    service.wait_until(lambda: page.evaluate("1") and service.camera("desk")["settings"] == wanted, "the changes")


def test_on_a_phone_the_current_tab_and_the_messages_are_in_sight(page, start):
    service = start(DEMOS)
    page.set_viewport_size({"width": 360, "height": 640})
    page.goto(service.address)
    press(page, "camera number 5")
    page.reload()
    expect(page.locator("#picture")).to_be_visible()
    assert is_in_sight(page, page.locator("nav [aria-current=true]"))
    service.settings.write_text(service.settings.read_text() + "strenght = 2\n")
    expect(page.locator("#trouble")).to_be_visible()
    for top in (0, 600):
        page.evaluate(f"scrollTo(0, {top})")
        assert is_in_sight(page, page.locator("#trouble"))
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_streams_in_seven_tabs_play_and_leave_the_page_its_connection(page, start, server):
    service = start(f'[cameras.porch]\nsource = "{server.url}"\n')
    for name in ("stream.mjpeg",) * 6 + ("stream.ts",):
        (tab := page.context.new_page()).goto(service.address.replace("/?", f"/cameras/porch/{name}?"))
        expect(tab.locator("canvas")).to_have_attribute("width", str(service.picture("porch").shape[1]))
    page.goto(service.address)
    expect(page.locator("#state")).to_have_text("Running")


def test_https(browser, start, tmp_path, capsys):
    require(shutil.which("openssl"), "openssl")
    making = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=camera"
    subprocess.run(making.split(), cwd=tmp_path, check=True, capture_output=True)
    service = start('[cameras.desk]\nsource = "demo"\n', "--tls-cert", "cert.pem", "--tls-key", "key.pem")
    assert ssl.get_server_certificate(("127.0.0.1", service.port)) == (tmp_path / "cert.pem").read_text()
    with browser.new_context(ignore_https_errors=True) as context:
        (page := context.new_page()).goto(service.address)
        expect(page.locator("#picture")).to_be_visible()
        assert page.url.startswith("https:") and context.cookies()[0]["secure"]
    certificate = ["serve", "--tls-cert", str(tmp_path / "cert.pem")]
    for more, words in (
        ([], "go together"),
        (["--tls-key", certificate[-1]], "its own key"),
        (["--tls-key", "no"], "No such file"),
    ):
        assert main([*certificate, *more]) and words in capsys.readouterr().err


def test_the_main_path_in_firefox(start, server, tmp_path):
    service = start("")
    with firefox(tmp_path / "profile") as tab:

        def shows(selector, words):
            service.wait_until(
                lambda: words in tab.evaluate(f"document.querySelector({selector!r})?.innerText ?? ''"), words
            )

        tab.go_to(service.address)
        shows("#empty:not([hidden])", "No camera yet")
        tab.click("#add")
        shows("dialog[open]", "Password")
        tab.click("dialog[open] [name=address]")
        tab.type(f"http://127.0.0.1:{server.port}/video\tadmin\thunter2\n")
        shows("#noise", "levels")
        shows("#stage:not([hidden])", "Before")
        tab.click("#picture")
        tab.type("\ue014")  # the right arrow
        assert tab.evaluate("document.querySelector('#divider').value") == "52"
        tab.click("[name=record]")
        shows("#kept", "kept, back to")
        server.stop()
        shows("#reason", "Check its cable")
        shows("#outputs li", "Waiting")
        server.start()
    assert "admin:hunter2@" in service.settings.read_text()
