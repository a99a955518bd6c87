"""Starting the service at login."""

import plistlib
import shutil
import subprocess
import sys

import pytest

from rtfilter.cli.main import main


@pytest.mark.parametrize("platform", ["linux", "darwin", "win32"])
def test_autostart_off_undoes_on_and_leaves_a_file_that_is_not_ours(tmp_path, monkeypatch, capsys, platform):
    main(["autostart", "status"])  # imports all that it needs for this system
    for name in ("HOME", "XDG_CONFIG_HOME", "APPDATA"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setattr(sys, "platform", platform)

    def files():
        return [path for path in tmp_path.rglob("*") if not path.is_dir()]

    assert (
        main(["autostart", "on", "--settings", "/100% $a b.toml"])
        == main(["autostart", "on", "--settings", "/100% $a b.toml"])
        == 0
    )
    assert ("sudo tee" in capsys.readouterr().out) == (platform == "linux")
    (entry,) = (path for path in files() if not path.is_symlink())
    if platform == "darwin":
        assert plistlib.loads(entry.read_bytes())["ProgramArguments"][-1] == "--settings=/100% $a b.toml"
    else:
        assert f'"--settings=/100%% {"$$" if platform == "linux" else "$"}a b.toml"' in entry.read_text()
    assert main(["autostart", "off"]) == 0 and not files()
    assert "is off\nIf it is running now" in capsys.readouterr().out
    entry.write_text("mine")
    assert main(["autostart", "on"]) == main(["autostart", "off"]) == 1
    assert entry.read_text() == "mine"


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_accepts_the_unit(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    assert main(["autostart", "on"]) == 0
    unit = tmp_path / "systemd/user/rtfilter.service"
    assert f'"--settings={tmp_path}/rtfilter/settings.toml"' in unit.read_text()
    checked = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert checked.returncode == 0 and unit.name not in checked.stderr
