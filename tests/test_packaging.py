import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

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
    checkout = tmp_path / "checkout"
    site = tmp_path / "site"
    for package in PACKAGES:
        shutil.copytree(ROOT / package, checkout / package, ignore=shutil.ignore_patterns("__pyc*"))
    for name in "pyproject.toml", "README.md", "LICENSE":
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


def imports(package):
    """The dotted names that a package's modules import, wherever in them."""
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


@pytest.mark.parametrize(
    ("package", "allowed"),
    [("engine", {"engine"}), ("consumers", {"consumers"}), ("stream", set(PACKAGES))],
)
def test_only_stream_imports_the_other_packages(package, allowed):
    names = [name.split(".") for name in imports(package)]
    assert {name[1] for name in names if name[0] == "volmon"} == allowed
    assert not {name[0] for name in names} & {*PACKAGES, "tests", "benchmarks"}


def test_the_engine_has_no_asyncio():
    assert "asyncio" not in {name.split(".")[0] for name in imports("engine")}
