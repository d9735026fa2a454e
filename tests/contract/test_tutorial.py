"""The tutorial, as it is written.

With TUTORIAL_FROM set to `wheel` or `git`, it runs in a new environment with an empty cache.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.contract.test_manual import PAGES, ROOT, blocks
from tests.stream.cli.commands import Running

TUTORIAL = PAGES["docs/tutorial.md"]


def run(*command):
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "Warning" not in result.stderr
    return result.stdout


@pytest.fixture
def environment(tmp_path, monkeypatch):
    """The programs on the PATH, and an empty folder to work in."""
    monkeypatch.chdir(tmp_path)
    programs = Path(sys.executable).parent
    if source := os.environ.get("TUTORIAL_FROM"):
        address = f"git+file://localhost{ROOT}"
        if source == "wheel":
            run(sys.executable, "-m", "pip", "wheel", "--no-deps", address)
            address = next(tmp_path.glob("*.whl")).as_uri()
        steps = re.sub(r"git\+\S+/to/volmon", address, blocks(TUTORIAL, "console")[0])
        monkeypatch.delenv("PYTHONPATH", raising=False)
        run("sh", "-ec", steps.replace("$ ", ""))
        programs = tmp_path / "venv/bin"
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    monkeypatch.setenv("PATH", f"{programs}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("VOLMON_HTTP_PORT", "0")
    assert Path(shutil.which("volmon")).parent == programs


@pytest.mark.slow
@pytest.mark.usefixtures("environment")
def test_it_leads_from_a_table_to_the_same_alert_live(mosquitto):
    text = TUTORIAL.replace("1883", str(mosquitto.port))
    first, backtest, live = ([*map(shlex.split, b.splitlines())] for b in blocks(text, "sh"))
    *cells, subscriber = blocks(text, "python")
    fall, replayed_alert, live_alert = (each.strip() for each in blocks(text, "text"))
    Path("volmon.toml").write_text(*blocks(text, "toml"))
    Path("notebook.py").write_text("".join(cells))
    Path("subscriber.py").write_text(subscriber)

    for command in first:
        run(*command)
    printed = run("python", "notebook.py")
    assert fall in printed
    assert Path("acme.png").read_bytes().startswith(b"\x89PNG")
    (alert,) = re.findall(r" firing (\w+ .*)", printed)
    assert f"{replayed_alert} {alert}" in printed

    assert "acme_limit" in run(*backtest[0])
    assert Path("backtest/report.html").exists()

    listen, serve, feed = live
    with Running(program=listen) as listener, Running(program=serve) as service:
        listener.until_it_says("Listening")
        service.until_it_says("Reading")
        run(*feed)
        listener.until_it_says("firing")
        assert f"{live_alert} {alert}" in listener.output()
        service.stop()
