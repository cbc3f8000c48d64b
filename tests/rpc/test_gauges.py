"""The gauges of the cache's size."""

from tests.daemons import wait_until
from tests.rpc.checks import cloud


def test_a_result_shows_in_memory_and_on_disk(daemon, client):
    weights = client.stencils(cloud(3000, seed=25), "dx")["dx"].data.nbytes
    for tier, limit in {"memory": 512 * 2**20, "disk": 4 * 2**30}.items():
        assert daemon.metric("stencild_cache_limit_bytes", tier=tier) == limit
    assert weights <= daemon.metric("stencild_cache_bytes", tier="memory") <= 512 * 2**20

    def agrees_with_the_folder():
        files = (daemon.cache_dir / "stencils-v1").rglob("*")
        try:
            size = sum(file.stat().st_size for file in files if file.is_file())
        except FileNotFoundError:  # A write is in progress.
            return False
        return weights <= daemon.metric("stencild_cache_bytes", tier="disk") == size

    assert wait_until(agrees_with_the_folder)
