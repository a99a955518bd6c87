"""The page, in the system's Chromium."""

from playwright.sync_api import expect

MARKUP = '<img src=x onerror="alert(1)"> & co'
# The mean difference between neighbouring pixels of the sky, in a part of the canvas.
GRAIN = """(left) => {
  const row = document.querySelector("#picture").getContext("2d").getImageData(left, 5, 200, 1).data;
  return row.reduce((sum, value, at) => sum + (at > 3 ? Math.abs(value - row[at - 4]) : 0), 0) / row.length;
}"""


def test_a_newcomer_gets_a_clean_picture_by_keyboard_and_finds_the_settings_again(page, start):
    service = start()
    page.goto(service.address)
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
    page.get_by_role("button", name="Copy MJPEG address").click()
    expect(page.locator("#address")).to_have_value(service.address.replace("/?", "/cameras/Demo/stream.mjpeg?"))


def test_on_a_phone_a_camera_is_added_by_address_says_what_is_wrong_and_is_removed(page, start, server):
    service = start("")
    server.stop()
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(service.address)
    page.get_by_role("button", name="Add camera").click()
    page.get_by_label("Name").fill(MARKUP)
    for address in ("/etc/hostname", server.url):
        page.get_by_role("textbox", name="Address").fill(address)
        page.get_by_role("button", name="Add", exact=True).click()
        if address != server.url:
            expect(page.locator("#refused")).to_contain_text("only the settings file")
    expect(page.locator("#advice")).to_contain_text("Check the address")
    expect(page.locator("nav button")).to_have_text(MARKUP)
    server.start()
    expect(page.locator("#waiting")).to_be_hidden()
    assert "hunter2" not in page.content()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Remove camera").click()
    expect(page.get_by_text("No camera yet")).to_be_visible()
