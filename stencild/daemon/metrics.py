"""Prometheus metrics. No label holds a caller's text, so their number is bounded."""

from __future__ import annotations

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from stencild.cache import Cache
from stencild.core.result import Stencils
from stencild.core.status import Status
from stencild.coupling.hub import Hub
from stencild.daemon.heap import heap_meter
from stencild.daemon.memory import Budget
from stencild.daemon.settings import Settings

_BUCKETS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300)


class Metrics:
    """Any thread may count."""

    def __init__(self, memory: Budget) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._requests = Counter(
            "stencild_requests", "Calls that have ended.", ["method", "code"], registry=registry
        )
        self._seconds = Histogram(
            "stencild_request_seconds", "How long calls took.", ["method"], buckets=_BUCKETS,
            registry=registry,
        )  # fmt: skip
        rows = Counter("stencild_rows", "Stencils by status.", ["status"], registry=registry)
        self._rows = [rows.labels(status.name) for status in Status]
        self._hits = Counter("stencild_cache_hits", "Rows that were reused.", registry=registry)
        self._misses = Counter("stencild_cache_misses", "Rows that were solved.", registry=registry)
        self.calls = Gauge("stencild_calls", "Calls in progress.", registry=registry)
        queued = Gauge("stencild_queued", "Requests that wait.", ["resource"], registry=registry)
        queued.labels("memory").set_function(lambda: memory.waiting)
        self.awaiting_worker = queued.labels("worker")
        held = Gauge(
            "stencild_memory_bytes", "What requests hold of max_memory.", registry=registry
        )
        held.set_function(lambda: memory.used)
        Gauge("stencild_memory_limit_bytes", "max_memory.", registry=registry).set(memory.limit)
        if (in_use := heap_meter()) is not None:
            self._gauge("stencild_heap_bytes", "What is in use of the C heap.").set_function(in_use)

    def watch_cache(self, cache: Cache, settings: Settings) -> None:
        """Add the gauges of `cache_memory` and `cache_disk`."""
        used = self._gauge("stencild_cache_bytes", "What the cache holds.", "tier")
        used.labels("memory").set_function(lambda: cache.nbytes)
        used.labels("disk").set_function(lambda: cache.disk_bytes)
        limit = self._gauge("stencild_cache_limit_bytes", "cache_memory and cache_disk.", "tier")
        limit.labels("memory").set(settings.cache_memory)
        limit.labels("disk").set(settings.cache_disk if settings.cache_dir else 0)

    def watch_coupling(self, hub: Hub) -> None:
        """Add the gauges of `coupling_memory`."""
        used = self._gauge("stencild_coupling_bytes", "What is used of coupling_memory.", "kind")
        used.labels("data").set_function(lambda: hub.used)
        used.labels("derived").set_function(lambda: hub.derived)
        self._gauge("stencild_coupling_limit_bytes", "coupling_memory.").set(hub.limit)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(name, meaning, labels, registry=self.registry)

    def count_call(self, method: str, code: str, seconds: float) -> None:
        """A call has ended."""
        self._requests.labels(method, code).inc()
        self._seconds.labels(method).observe(seconds)

    def count_rows(self, result: Stencils) -> None:
        """A request has a result."""
        self.count_statuses(result.counts())
        self._hits.inc(result.cache_hits)
        self._misses.inc(result.shape[0] - result.cache_hits)

    def count_statuses(self, counts: dict[Status, int]) -> None:
        """So many rows have each status."""
        for status, count in counts.items():
            self._rows[status].inc(count)

    def count_failures(self, rows: int) -> None:
        """A request has no result, because these rows failed."""
        self._rows[Status.FAILED].inc(rows)
