"""Running `volmon` as a user does, in a process of its own."""

import json
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.servers.process import eventually
from tests.servers.prometheus import get

VOLMON = Path(sys.executable).with_name("volmon")
COLD_START_S = 300
START_S = 1_700_000_100  # on a five-minute boundary


def volmon(*arguments, status=0):
    result = subprocess.run([VOLMON, *map(str, arguments)], capture_output=True, text=True)
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr
    return result


class Running:
    """A command in the background, ended with the block at the latest."""

    def __init__(self, *arguments, program=(VOLMON,)):
        self._folder = tempfile.TemporaryDirectory()
        self._output = Path(self._folder.name, "output")
        with self._output.open("ab") as output:
            command = [*program, *map(str, arguments)]
            self.process = subprocess.Popen(command, stdout=output, stderr=output)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self._folder.cleanup()

    def output(self):
        return self._output.read_text()

    def until(self, condition):
        def holds():
            running = self.process.poll() is None
            value = condition()
            assert value or running, self.output()
            return value

        return eventually(holds, COLD_START_S, self.output)

    def until_it_says(self, pattern):
        return self.until(lambda: re.search(pattern, self.output()))

    @property
    def address(self):
        return self.until_it_says(r"http://(127\.0\.0\.1:\d+)/")[1]

    def metric(self, name, **labels):
        """The sum of the matching samples."""
        families = text_string_to_metric_families(get(f"http://{self.address}/metrics"))
        return sum(
            sample.value
            for family in families
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )

    def stop(self, number=signal.SIGTERM, status=0):
        self.process.send_signal(number)
        assert self.process.wait(COLD_START_S) == status, self.output()
        assert "Traceback" not in self.output()
        return self.output()


def write_settings(folder, **settings):
    """TOML with dotted keys, listening on any free port."""
    lines = ["http.port = 0"]
    for name, value in settings.items():
        items = value.items() if isinstance(value, dict) else [(None, value)]
        lines += [f"{name}{'.' + key if key else ''} = {json.dumps(item)}" for key, item in items]
    path = folder / "volmon.toml"
    path.write_text("\n".join(lines))
    return path


def read_stream(folder, stream):
    text = (folder / f"{stream}.jsonl").read_text()
    return [json.loads(line) for line in text.split("\n")[:-1]]


def ticks(symbol, first, last):
    """A tick every ten seconds in intervals `first` to `last`, the latter left out."""
    return [
        {"symbol": symbol, "ts": START_S + 10 * n + 5, "price": 100 + n * n % 7 / 100}
        for n in range(30 * first, 30 * last)
    ]


def write_ticks(path, rows):
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return path
