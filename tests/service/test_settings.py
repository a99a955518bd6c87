"""The settings file: how it is read, what is said of a mistake, and what a change leaves of the user's text."""

import os
import sys
from pathlib import Path

import pytest

from rtfilter.live.addresses import shown
from rtfilter.live.config import ConfigError, from_table
from rtfilter.service import store
from rtfilter.service.remote_changes import checked_changes
from rtfilter.service.store import SettingsFileError, Store

COMMENTED = """token = "a"

[cameras.desk]
Virtual_Camera = true # for calls

# The porch faces north.
[cameras.porch]
source = "demo"
"""


def change(path, name, changes):
    return Store(path).change(name, lambda _: changes)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "settings.toml"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version = 2", "version: this rtfilter reads version 1"),
        ('version = 1\n\n[cameras.a\nsource = "x"', "line 3"),
        ("strength = 2", "strength: there is no such key here"),
        ("[cameras.a]\nrotate = 45", "cameras.a.rotate: .*45"),
        ('[cameras.a]\noutput = ["a.xyz"]', "cameras.a.output: cannot tell"),
        ("[cameras.a]\nstrenght = 2", "cameras.a.strenght: .* perhaps you mean strength"),
        ("[cameras.a]\nsize = 720p", "line 2.* straight quotes"),
        ('[cameras.a]\nsource = "C:\\videos"', "line 2.* single quotes"),
        ('[cameras.a]\nsource = "C:\\temp"', "cameras.a.source: .* single quotes"),
        ("[cameras.a]\nmirror\xa0= true", "line 2.* no-break space"),
        ("[cameras.a]\nin-call = true\nIn_Call = false", "cameras.a.In_Call: it is there twice"),
        ("[cameras.a]\nverify-tls = true\nno-verify-tls = true", "says the opposite"),
        ("[cameras.a]\nkeep = 3", "keep: it counts the files of --segment"),
        ('[cameras.a]\nmethod = "lee"\nmodel = "combined"\nsigma = 3', "cameras.a.sigma: one sigma"),
        ('cameras = ["a"]', "cameras: each must be a table"),
    ],
)
def test_a_mistake_is_named_and_the_file_is_left_as_it_is(path, text, cause):
    path.write_text(text, "utf-8")
    with pytest.raises(SettingsFileError, match=cause):
        Store(path).prepare(dict)
    assert path.read_text("utf-8") == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it_gets_a_token_and_keeps_its_comments(tmp_path, encoding):
    (path := tmp_path / "settings.toml").write_bytes(
        '# été\r\n[cameras."a b.c"]\r\nsource = 0 # first\r\n'.encode(encoding)
    )
    token = Store(path).prepare(dict).token
    assert change(path, "a b.c", {"mirror": True})[:2] == (token, {"a b.c": {"source": 0, "mirror": True}})
    assert b"\n" not in path.read_bytes().replace(b"\r\n", b"")
    assert "# été" in path.read_text("utf-8") and "# first" in path.read_text("utf-8")
    assert os.name != "posix" or path.stat().st_mode & 0o777 == 0o600
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("line", ['method = "rtsp://me:hunter2@host/?key=hunter2"', 'output = ["me:hunter2@host/a"]'])
def test_a_password_in_a_wrong_value_is_not_quoted(path, line):
    path.write_text(f"[cameras.a]\n{line}")
    with pytest.raises(SettingsFileError, match="host") as caught:
        Store(path).prepare(dict)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("line", "key", "value"),
    [
        ('strength = "150%"', "strength", 1.5),
        ('Method = "Best"', "method", "best"),
        ('size = "720p"', "size", (1280, 720)),
        ('fps = "29,97"', "fps", 29.97),
        ('virtual_camera = "Yes"', "virtual-camera", True),
        ("--mirror = 0", "mirror", False),
        ('output = "a.mkv"\rbitrate = "1,5 Mbit/s"', "bitrate", 1_500_000),
        ("gain = 77.0", "gain", 77),
        ('source = " Demo "', "source", "demo"),
        ("verify-tls = false", "no-verify-tls", True),
        ('output = "~/porch.mkv"', "output", (f"{Path.home()}/porch.mkv",)),
    ],
)
def test_a_setting_is_read_as_people_type_it(path, line, key, value):
    path.write_text(f'version = "1"\r[cameras.a]\r{line}')
    assert from_table(Store(path).prepare(dict).cameras["a"]).value_of(key) == value


def test_a_change_leaves_each_comment_with_what_it_is_about(path):
    path.write_text(COMMENTED)
    change(path, "desk", {"virtual-camera": False, "mirror": True})
    assert path.read_text() == COMMENTED.replace("true # for calls", "false # for calls\nmirror = true")
    change(path, "desk", None)
    assert "# The porch faces north.\n[cameras.porch]" in path.read_text() and "desk" not in path.read_text()


@pytest.mark.parametrize(
    "text", ["cameras.a.gain = 1", "cameras = {a = {gain = 1}}", "[cameras]\na = {gain = 1}", "[cameras]\na.gain = 1"]
)
def test_cameras_can_be_added_changed_and_removed_in_any_layout_of_toml(path, text):
    path.write_text(f'token = "a"\n{text}')
    name = 'Zoë\'s "desk" \N{WOMAN}\N{ZERO WIDTH JOINER}\N{MICROSCOPE}'
    change(path, name, {"gain": 2})
    assert change(path, "a", {"gain": None, "mirror": True}).cameras == {"a": {"mirror": True}, name: {"gain": 2}}
    assert change(path, "a", None).cameras == {name: {"gain": 2}}


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_file_that_an_editor_has_left_open_to_others_is_made_private(path):
    path.write_text(COMMENTED)
    path.chmod(0o644)
    Store(path).load()
    assert path.stat().st_mode & 0o777 == 0o600


def test_an_output_can_be_added_to_those_that_a_reply_has_shown():
    present = {"output": ["porch.mkv", "rtmp://host/key-1", "rtmp://host/key-2"]}
    wanted = [*shown(present["output"]), "udp://host:1"]
    assert checked_changes({"output": wanted}, present) == {"output": [*present["output"], "udp://host:1"]}
    with pytest.raises(ConfigError, match="only the settings file"):
        checked_changes({"Output": ["other.mkv"]}, present)
    with pytest.raises(ConfigError, match="look alike"):
        checked_changes({"output": wanted[:2]}, present)


FILED = {"source": "demo", "output": ["a.mkv", "udp://host:1"], "segment": 9, "keep": 2, "overwrite": True}


@pytest.mark.parametrize(
    "changes", [{"keep": None}, {"segment": None}, {"overwrite": False}, {"output": None}, {"output": ["udp://host:1"]}]
)
def test_the_api_cannot_unset_what_only_the_file_may_set(changes):
    with pytest.raises(ConfigError, match="only the settings file"):
        checked_changes(changes, FILED)


def test_replacing_a_camera_leaves_what_only_the_file_may_set():
    assert checked_changes({"gain": 1}, FILED, replacing=True) == {"source": None, "output": ["a.mkv"], "gain": 1}


def test_a_switch_replaces_its_opposite():
    assert checked_changes({"no-verify-tls": True}, {"verify-tls": True}) == {"no-verify-tls": True, "verify-tls": None}


@pytest.mark.parametrize("in_place", [True, False])
@pytest.mark.parametrize(
    "step",
    [
        "with_changes",
        pytest.param("_exchanged", marks=pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")),
    ],
)
def test_a_change_undoes_no_edit_that_is_saved_meanwhile(path, monkeypatch, step, in_place):
    def after_an_edit(*given):
        monkeypatch.undo()
        (edited := path if in_place else path.with_name("new")).write_text(COMMENTED + "gain = 7\n")
        edited.replace(path)
        return getattr(store, step)(*given)

    path.write_text(COMMENTED)
    monkeypatch.setattr(store, step, after_an_edit)
    assert change(path, "porch", {"mirror": True}).cameras["porch"] == {"source": "demo", "gain": 7, "mirror": True}
    assert "gain = 7" in path.read_text()
