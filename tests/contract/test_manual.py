"""The README's commands and the manual's examples, as they are written."""

import os
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

from tests.stream.cli.commands import Running, read_stream, volmon
from volmon.stream.cli import app
from volmon.stream.core.validation import load_settings

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text()
PAGES = {
    str(page.relative_to(ROOT)): page.read_text() for page in sorted(ROOT.glob("docs/**/*.md"))
}


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


def commands(heading):
    block = blocks(README.split(heading)[1], "sh")[0]
    return [shlex.split(line, comments=True)[1:] for line in block.splitlines()]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """With the files that the examples name."""
    random = np.random.default_rng(0)
    days = pd.bdate_range("2023-01-02", periods=300, name="date")
    minutes = pd.date_range("2024-01-08 14:31Z", periods=1440 * 3 - 60, freq="min", name="time")
    prices = 100 * np.exp(random.normal(0, 3e-4, len(minutes)).cumsum())
    pd.DataFrame({"symbol": "SPY", "price": prices}, minutes).to_csv(tmp_path / "ticks.csv")
    sds = 0.01 * np.exp(np.sin(np.arange(300) / 20))
    closes = 100 * np.exp((sds * random.normal(size=(2, 300))).cumsum(axis=1))
    daily = pd.DataFrame({"close": closes[0], "rv": sds**2 * random.gamma(9, 1 / 9, 300)}, days)
    daily.to_csv(tmp_path / "daily.csv")
    daily.to_csv(tmp_path / "prices.csv")
    pd.DataFrame({"SPY": closes[0], "GDX": closes.prod(axis=0)}, days).to_csv(tmp_path / "book.csv")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_first_screen_starts_the_demo_and_the_tests():
    (demo,), (test,) = commands("With Python")
    planned = subprocess.check_output(["make", "--dry-run", demo, test], cwd=ROOT, text=True)
    assert "volmon demo" in planned
    assert "-m pytest" in planned


def test_the_commands_for_a_file_run(folder):
    for command in commands("## Your own file"):
        volmon(*command)
    assert len(read_stream(folder / "results", "volatility")) == 3 * 78
    assert (folder / "backtest/report.html").exists()


def test_the_commands_for_kafka_run(folder, kafka, monkeypatch):
    for name, value in kafka.settings.items():
        monkeypatch.setitem(os.environ, f"VOLMON_KAFKA_{name.upper()}", str(value))
    monkeypatch.setenv("VOLMON_HTTP_PORT", "0")
    init, check, run, feed, tail = commands("## Your own Kafka")
    volmon(*init)
    volmon(*check)
    with Running(*run) as service:
        service.until_it_says("Reading partition")
        volmon(*feed)
        service.until(lambda: service.metric("volmon_alerts_total", rule="var_breach"))
        with Running(*tail) as follower:
            follower.until_it_says("SPY")


def test_every_command_in_the_manual_parses():
    known = typer.main.get_command(app).commands
    for text in README, *PAGES.values():
        for line in re.findall(
            r"^volmon (.*)", "".join(blocks(text, "sh")).replace("\\\n", ""), re.M
        ):
            name, *arguments = shlex.split(line, comments=True)
            known[name].make_context(name, arguments)


@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if blocks(text, "toml")])
def test_the_settings_in_the_manual_load(page, tmp_path):
    for block in blocks(PAGES[page], "toml"):
        (tmp_path / "volmon.toml").write_text(block)
        load_settings(tmp_path / "volmon.toml")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if blocks(text, "python")])
def test_the_python_examples_run(page, folder):
    code = "".join(blocks(PAGES[page], "python"))
    # The subscriber never ends. `examples/kafka_alerts.py` is the same, and is run on a broker.
    exec(code.split("async for")[0], {})
