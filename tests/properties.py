"""What must hold for any bytes. The seeded tests and the fuzzer share these checks."""

import logging
from functools import cache

import msgspec

from tests.stream.driving import MINUTE, batch, new_monitor, walk
from volmon.consumers.decoding.json import decode_messages
from volmon.stream.state.codec import seal
from volmon.stream.state.schema import VERSION
from volmon.stream.state.store import StateStore


def check_message(payload):
    """It is decoded or refused, and the monitor survives whatever was decoded."""
    ticks = decode_messages([payload], "test")
    assert len(ticks) or ticks.refusals or not payload.strip(b"[] \t\r\n\xef\xbb\xbf")
    assert len(ticks.codes) == len(ticks.price) == len(ticks)
    monitor = new_monitor()
    msgspec.json.encode(monitor.process(ticks) + monitor.finish())


@cache
def stored_state():
    monitor = new_monitor()
    monitor.process(batch(*walk(103)))
    return {key: value for key, value in StateStore(monitor).changes().items() if value}


def check_state_header(group, body):
    """A header with a right checksum over any content is loaded or set aside, and work goes on."""
    logging.getLogger("volmon.stream.state.store").disabled = True
    try:
        monitor = new_monitor()
        records = stored_state() | {f"{group}///A".encode(): seal(body, VERSION)}
        restored = StateStore(monitor).restore(records, "test")
    finally:
        logging.getLogger("volmon.stream.state.store").disabled = False
    assert bool(restored.set_aside) != ("A" in monitor.symbols)
    if restored.set_aside:
        ts, prices = walk(110)
        assert monitor.process(batch(ts[103:] + MINUTE, prices[103:]))
