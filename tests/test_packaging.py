import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = "consumers", "engine", "stream"


def sources(root):
    files = (path for package in PACKAGES for path in (root / package).rglob("*"))
    return {
        path.relative_to(root)
        for path in files
        if path.suffix in (".py", ".typed", ".toml", ".html", ".js", ".css", ".txt")
    }


def test_a_wheel_installed_elsewhere_has_every_module_and_the_command(tmp_path):
    checkout, site = tmp_path / "checkout", tmp_path / "site"
    for package in PACKAGES:
        shutil.copytree(ROOT / package, checkout / package, ignore=shutil.ignore_patterns("__pyc*"))
    for name in "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, checkout)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, checkout], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    subprocess.run([*pip, "install", "--no-deps", "--target", site, wheel], check=True)
    assert sources(site / "volmon") == sources(checkout)

    elsewhere = {"cwd": site / "bin", "env": {**os.environ, "PYTHONPATH": str(site)}, "text": True}
    code = "import volmon.stream.cli as cli; print(cli.__file__)"
    assert subprocess.check_output([sys.executable, "-c", code], **elsewhere).startswith(str(site))
    assert "replay" in subprocess.check_output([site / "bin/volmon", "--help"], **elsewhere)
