import pytest

from volmon.consumers.files import text


@pytest.fixture
def save(tmp_path):
    def save(content, name="X.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 200)
