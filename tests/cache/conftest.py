import pytest

from tests.cache.helpers import restart


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A cache directory that does not exist yet, with the default limits."""
    for name in ("STENCILD_CACHE_MEMORY", "STENCILD_CACHE_DISK", "STENCILD_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    yield tmp_path / "cache"
    restart()
