"""Starting the service at login."""

import plistlib
import shutil
import subprocess
import sys

import pytest

from rtfilter.cli.main import main


@pytest.mark.parametrize("platform", ["linux", "darwin", "win32"])
def test_autostart_off_undoes_on_and_leaves_a_file_that_is_not_ours(tmp_path, monkeypatch, capsys, platform):
    if sys.platform == "win32" != platform:
        pytest.skip("Windows has neither the links nor the paths of the others")
    main(["autostart", "status"])  # imports all that it needs for this system
    settings = tmp_path / "100% $a b.toml"
    for name in ("HOME", "XDG_CONFIG_HOME", "APPDATA"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setattr(sys, "platform", platform)

    def files():
        return [path for path in tmp_path.rglob("*") if not path.is_dir()]

    assert [main(["autostart", "on", "--settings", str(settings)]) for _ in range(2)] == [0, 0]
    assert ("sudo tee" in capsys.readouterr().out) == (platform == "linux")
    (entry,) = (path for path in files() if not path.is_symlink())
    if platform == "darwin":
        agent = plistlib.loads(entry.read_bytes())
        assert agent["ProgramArguments"][-1] == f"--settings={settings}"
        assert (agent["ProcessType"], agent["StandardErrorPath"][-4:]) == ("Interactive", ".log")
    else:
        assert f'100%% {"$$" if platform == "linux" else "$"}a b.toml"' in entry.read_text("utf-8")
    assert main(["autostart", "off"]) == 0 and not files()
    assert "is off\nIf it is running now" in capsys.readouterr().out
    entry.write_text("mine")
    assert main(["autostart", "on"]) == main(["autostart", "off"]) == 1
    assert entry.read_text() == "mine"


def test_the_microsoft_stores_python_is_refused(monkeypatch, tmp_path, capsys):
    for name in ("HOME", "XDG_CONFIG_HOME", "APPDATA"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setattr(sys, "base_prefix", r"C:\Program Files\WindowsApps\PythonSoftwareFoundation.Python.3.12")
    assert main(["autostart", "on"]) == 1
    assert "python.org" in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_accepts_the_unit(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    assert main(["autostart", "on"]) == 0
    unit = tmp_path / "systemd/user/rtfilter.service"
    assert f'"--settings={tmp_path}/rtfilter/settings.toml"' in unit.read_text()
    checked = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert checked.returncode == 0 and unit.name not in checked.stderr
