"""Compiling ahead as the Dockerfile does, and what a run without that says."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.servers.mosquitto import publish
from tests.servers.process import HOST
from tests.stream.cli.commands import Running, ticks, volmon, write_settings
from volmon.stream.replaying import progress

DOCKERFILE = (Path(__file__).parents[3] / "deploy/Dockerfile").read_text()


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """What `volmon compile` said. Its kernels are then moved, and lose their times."""
    folder = tmp_path_factory.mktemp("kernels")
    (variables,) = re.findall(r"^ENV (NUMBA.*)\nRUN volmon compile$", DOCKERFILE, re.M)
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (each.split("=") for each in shlex.split(variables)):
            patch.setenv(name, value)
        patch.setenv("NUMBA_CACHE_DIR", str(folder / "built"))
        said = volmon("compile").stderr
        shutil.copytree(folder / "built", folder / "moved", copy_function=shutil.copyfile)
        patch.setenv("NUMBA_CACHE_DIR", str(folder / "moved"))
        yield said


@pytest.mark.slow
def test_compiling_shows_progress_and_nothing_of_its_planted_faults(compiled):
    first, *middle, last = compiled.splitlines()
    assert first.startswith("Compiling numerical code.")
    assert middle
    assert all(re.fullmatch(r"Compiling: at kernel \d+ after \d+ s", line) for line in middle)
    assert "the kernels for realized-sv-multiscale are in" in last


@pytest.mark.usefixtures("compiled")
@pytest.mark.slow
def test_then_replays_of_ticks_bars_and_days_compile_nothing(tmp_path):
    volmon("sample", tmp_path / "ticks.csv", "--seed", "1")
    volmon("sample", tmp_path / "daily.csv", "--daily")
    trades = pd.read_csv(tmp_path / "ticks.csv", parse_dates=["ts"], index_col="ts")[-30_000:]
    trades.to_csv(tmp_path / "ticks.csv")
    bars = trades.query("symbol == 'ACME'")["price"].resample("1min").ohlc().dropna()
    bars.to_csv(tmp_path / "bars.csv")
    for name in "ticks", "bars", "daily":
        result = volmon("replay", tmp_path / f"{name}.csv", "--out", tmp_path / name)
        assert "Compiling" not in result.stderr
        assert ("give --calendar XNYS." in result.stderr) == (name != "daily")


@pytest.mark.usefixtures("compiled")
@pytest.mark.slow
def test_then_a_service_and_its_restart_compile_nothing(mosquitto, tmp_path):
    mqtt = {"host": HOST, "port": mosquitto.port}
    settings = write_settings(tmp_path, mqtt=mqtt, publish={"directory": str(tmp_path)})
    for rows in ticks("A", 0, 70), ticks("A", 71, 80):
        with Running("run", "--config", settings) as service:
            service.until_it_says("Reading mqtt")
            publish(mosquitto, [json.dumps(rows).encode()])
            service.until(lambda: service.metric("volmon_ticks_total"))
            assert "Compiling" not in service.stop()


def test_compiling_to_nowhere_is_an_error(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file/kernels"))
    assert "set NUMBA_CACHE_DIR" in volmon("compile", status=2).stderr


def test_without_a_terminal_long_work_prints_ever_rarer_lines(monkeypatch, capsys):
    now_s = 0
    monkeypatch.setattr(progress.time, "monotonic", lambda: now_s)
    with progress.progress_bar("Replaying") as show:
        for now_s in range(600):
            show(now_s / 600)
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "Replaying: 0% after 3 s"
    assert 10 < len(lines) < 25


def test_the_version_is_printed():
    assert re.fullmatch(r"volmon \d+\.\d+\.\d+\n", volmon("--version").stdout)
