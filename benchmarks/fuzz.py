"""Coverage-guided fuzzing of the tick decoder and the state reader. Needs atheris.

python -m benchmarks.fuzz messages|state -max_total_time=60
"""

import sys
import tempfile
from pathlib import Path

import atheris

# Kernels can't be instrumented, so only the modules that parse are.
PARSERS = [
    "volmon.consumers.decoding.json",
    "volmon.consumers.decoding.timestamps",
    "volmon.stream.state",
]
TICKS = [
    b'{"symbol":"A","ts":"2024-01-08T00:00:01.5+01:00","price":1.5,"id":"x","condition":"@F"}',
    b'[{"symbol":"A","ts":1704672001,"bid":1,"ask":"2"},{"symbol":"A","ts":1.7e12,"price":NaN}]',
]


def main() -> None:
    from tests import properties

    for name, module in list(sys.modules.items()):
        for value in vars(module).values() if name.startswith(tuple(PARSERS)) else ():
            for function in vars(value).values() if isinstance(value, type) else [value]:
                if hasattr(function, "__closure__") and function.__module__ == name:
                    atheris.instrument_func(function)

    def check_state(data: bytes) -> None:
        properties.check_state_header("open" if data[:1] == b"o" else "model", data[1:])

    headers = [
        key[:1] + value[8:] for key, value in properties.stored_state().items() if b"///" in key
    ]
    targets = {"messages": (properties.check_message, TICKS), "state": (check_state, headers)}
    check, seeds = targets[sys.argv[1]]
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([sys.argv[0], corpus, *sys.argv[2:]], check)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
