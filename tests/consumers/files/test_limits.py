"""Input past each limit is refused, by a process that has little memory and little time."""

import gzip
import io
import json
import lzma
import subprocess
import sys

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

from tests.consumers.files.reading import T, zipped

CAPPED = """
import json, resource, signal, sys
from pathlib import Path
import openpyxl, pandas
from volmon.consumers.errors import InputError
from volmon.stream.replaying.files import open_for_replay

def out_of_time(*_):
    raise TimeoutError

signal.signal(signal.SIGPROF, out_of_time)
resource.setrlimit(resource.RLIMIT_DATA, (3 << 29, 3 << 29))
said = {}
for path in Path(sys.argv[1]).iterdir():
    signal.setitimer(signal.ITIMER_PROF, 15)
    try:
        for _ in open_for_replay([path], None, {"interval": "1s", "lateness": "0s"})[1].batches():
            pass
    except (InputError, TimeoutError, MemoryError) as error:
        said[path.name] = repr(error)[:500]
print(json.dumps(said))
"""
HEAD = f"ts,price\n{T},1.5\n".encode()
MB = 1 << 20


def nested(content, depth):
    return nested(zipped({"a.zip": content}), depth - 1) if depth else content


def parquet(**columns):
    pyarrow.parquet.write_table(pa.table(columns), content := io.BytesIO(), compression="zstd")
    return content.getvalue()


def sparse_workbook():
    book = openpyxl.Workbook()
    book.active.append(["ts", "price"])
    book.active.cell(2, 16_384, 1)
    book.active.cell(1_000_000, 1, 1)
    book.save(content := io.BytesIO())
    return content.getvalue()


def long_texts():
    return pa.DictionaryArray.from_arrays(pa.repeat(0, 60_000), ["x" * 500_000])


CASES = {
    "first line": (lambda: b"x" * 3 * MB, "million characters"),
    "later line": (lambda: HEAD + b"1" * 5 * MB, "million characters"),
    "json string": (lambda: b'[\n{"ts": "' + b"1," * 10 * MB, "million characters"),
    "json number": (lambda: b'[\n{"ts": ' + b"1" * 20 * MB, "million characters"),
    "columns": (lambda: b"ts" + b",a" * 400_000 + b"\n1\n", "20,000 columns"),
    "json keys": (
        lambda: "".join(
            json.dumps({f"{row}_{key}": 1 for key in range(100)}) + "\n" for row in range(300)
        ).encode(),
        "20,000 columns",
    ),
    "symbols": (
        lambda: b"ts,symbol,price\n" + b"".join(b"%d,S%d,1.5\n" % (T, n) for n in range(101_000)),
        "100,000 symbols",
    ),
    "json nesting": (lambda: b"[\n" * 100_000, "64 deep"),
    "json line nesting": (lambda: b'{"ts": 1, "price": 1}\n' + b"[" * 500 + b"]" * 500, "64 deep"),
    "archive nesting": (lambda: nested(HEAD, 5), "3 deep"),
    "archive members": (lambda: zipped({f"{n}.csv": "" for n in range(10_001)}), "10,000 files"),
    "gzip of blank lines": (
        lambda: gzip.compress(HEAD) + gzip.compress(b"\n" * 8 * MB) * 2000,
        "200 times",
    ),
    "xz of rows": (
        lambda: lzma.compress(HEAD) + lzma.compress(HEAD[9:] * 100_000, preset=0) * 5000,
        "200 times",
    ),
    "zip": (lambda: zipped({"a.csv": HEAD + b" " * 20 * MB}), "200 times"),
    "zip of gzip": (
        lambda: zipped({"a.gz": gzip.compress(HEAD) + gzip.compress(HEAD[9:] * 50) * 100_000}),
        "200 times",
    ),
    "parquet rows": (
        lambda: parquet(ts=pa.repeat(T, 3_000_000), price=pa.repeat(1.5, 3_000_000)),
        "200 times",
    ),
    "parquet texts": (
        lambda: parquet(ts=range(T, T + 60_000), price=range(60_000), symbol=long_texts()),
        "200 times",
    ),
    "workbook": (sparse_workbook, "workbook: sheet"),
    "span": (
        lambda: HEAD + b"".join(b"%d,1.5\n" % (T + n * n * 100_003) for n in range(1, 100)),
        "intervals of 1s",
    ),
}


@pytest.fixture(scope="module")
def said(tmp_path_factory):
    folder = tmp_path_factory.mktemp("oversized")
    for name, (make, _) in CASES.items():
        (folder / name).write_bytes(make())
    done = subprocess.run([sys.executable, "-c", CAPPED, folder], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("name", CASES)
def test_input_past_a_limit_is_refused_within_the_caps(said, name):
    assert said[name].startswith("InputError")
    assert CASES[name][1] in said[name]
