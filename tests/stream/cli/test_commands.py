import json
import signal
import socket
import subprocess
import sys
import time

import pytest

from tests.servers.process import HOST, free_ports
from tests.servers.prometheus import get
from tests.stream.cli.commands import Running, read_stream, ticks, volmon, write_ticks
from volmon.stream.messages import STREAMS


@pytest.fixture
def recording(tmp_path):
    return write_ticks(tmp_path / "ticks.jsonl", ticks("A", 0, 3))


def test_help_loads_no_heavy_library():
    code = "import sys, volmon.stream.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "numba", "pandas", "aiohttp", "aiokafka", "rich"} & set(loaded)
    text = volmon("--help").stdout
    assert all(f"  {name} " in text for name in ("demo", "replay", "run", "feed", "tail", "fit"))


def test_replay_writes_every_stream_and_tail_reads_them(recording, tmp_path):
    out = tmp_path / "out"
    assert "ticks 90, symbols 1, intervals 3" in volmon("replay", recording, "--out", out).stderr
    assert {path.name for path in out.iterdir()} == {f"{stream}.jsonl" for stream in STREAMS}
    shown = volmon("tail", "volatility", "--dir", out, "--count", 3, "--json").stdout
    assert [json.loads(line) for line in shown.splitlines()] == read_stream(out, "volatility")


def test_a_failed_replay_keeps_earlier_results(tmp_path):
    (tmp_path / "risk.jsonl").write_text("earlier")
    error = volmon("replay", tmp_path / "absent.csv", "--out", tmp_path, status=2).stderr
    assert error.count("\n") == 1
    assert "absent.csv" in error
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_an_interrupted_replay_keeps_whole_lines_and_says_so(tmp_path):
    path = write_ticks(tmp_path / "long.jsonl", ticks("A", 0, 30_000)[::10])
    partial = tmp_path / "volatility.jsonl.partial"
    with Running("replay", path, "--out", tmp_path) as replay:
        replay.until(lambda: partial.exists() and partial.stat().st_size)
        assert "Stopped early" in replay.stop(signal.SIGINT, status=130)
    assert 0 < len(read_stream(tmp_path, "volatility")) < 30_000


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("replay {file}", "--out"),
        ("replay {file} --out {file}", "writable directory"),
        ("replay {file} --out {file}.d --interval 5", "duration"),
        ("feed {file} --speed nan", "--speed"),
        ("feed {file} --kafka {closed}", "start the broker"),
        ("feed {file} --mqtt {closed}", "start the broker"),
        ("feed {file} --kafka {closed} --topic a/b", "not a Kafka topic"),
        ("tail alert --kafka {closed}", "alerts"),
        ("demo --port {taken}", "--port"),
    ],
)
def test_bad_usage_exits_2_with_a_remedy(arguments, advice, recording):
    with socket.create_server((HOST, 0)) as taken:
        values = {"closed": f"{HOST}:{free_ports(1)[0]}", "taken": taken.getsockname()[1]}
        words = [word.format(file=recording, **values) for word in arguments.split()]
        assert advice in volmon(*words, status=2).stderr


def test_feed_keeps_the_pace_it_is_given(recording, kafka):
    began = time.time()
    flags = ["--kafka", kafka.address, "--topic", kafka.ticks, "--speed", 890]
    assert "sent 90 ticks in 90 messages" in volmon("feed", recording, *flags).stderr
    records = kafka.records("ticks")
    assert {record.key for record in records} == {b"A"}
    assert records[0].timestamp >= 1000 * began
    assert records[-1].timestamp - records[0].timestamp >= 900  # 890 s of ticks


def test_demo_shows_numbers_everywhere_and_stops_cleanly():
    with Running("demo", "--port", 0) as demo:
        demo.until_it_says(r"ALPHA .* \d+\.\d%")
        assert demo.metric("volmon_var", symbol="ALPHA", horizon="5m", confidence="0.99") > 0
        demo.until_it_says("ALPHA +firing var_breach")
        assert (
            len(json.loads(get(f"http://{demo.address}/api/symbol?name=ALPHA"))["history"]["end"])
            > 48
        )
        assert "symbols 6" in demo.stop(signal.SIGINT)
