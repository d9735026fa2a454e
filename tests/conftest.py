"""Fixtures that every part of the suite shares: the reference data, and real servers."""

import os
import uuid
from collections import Counter
from pathlib import Path

import pytest

from tests.servers.kafka import Topics, kafka_server
from tests.servers.mosquitto import mosquitto_server

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data beside the checkout.

    It is not part of the repository, so without it a test is skipped, even in CI.
    """
    for folder in "data", "reference", "referee":
        if not (SHARED / folder).is_dir():
            pytest.skip(f"needs the reference data, and there is no folder {SHARED / folder}")
    return SHARED


@pytest.fixture(scope="session")
def kafka_broker(tmp_path_factory):
    """A broker of our own. A test that stops it starts it again."""
    with kafka_server(tmp_path_factory.mktemp("kafka")) as server:
        yield server


@pytest.fixture
def kafka(request):
    """Fresh topic names, on the broker named by VOLMON_TEST_KAFKA or else on our own."""
    address = os.environ.get("VOLMON_TEST_KAFKA") or request.getfixturevalue("kafka_broker").address
    return Topics(address, f"test-{uuid.uuid4().hex[:12]}")


@pytest.fixture
def mosquitto(tmp_path_factory):
    with mosquitto_server(tmp_path_factory.mktemp("mosquitto")) as server:
        yield server


def pytest_collection_modifyitems(items):
    """Larger files go first, so that the workers end together. Some have few tests, but long."""
    sizes = Counter(item.path for item in items)
    lengths = {"chaos": 8, "contract": 30}
    weights = {path: n * lengths.get(path.parent.name, 1) for path, n in sizes.items()}
    items.sort(key=lambda item: (-weights[item.path], item.path))
