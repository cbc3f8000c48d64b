import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import stencild
from stencild.cache import Cache, ShapeMemo, front, open_cache
from stencild.core.request import make_request
from stencild.engine.pipeline import Engine
from stencild.plugin.registry import Registry, installed

OPERATORS = ["grad", "laplacian"]


def cloud(count, dim=2, seed=0):
    return np.random.default_rng(seed).random((count, dim))


def lattice(side, dim=2):
    return np.indices([side] * dim).reshape(dim, -1).T.astype(float)


def moved(points, seed=1):
    """The same shapes: shuffled, moved and scaled."""
    return 3.7 * np.random.default_rng(seed).permutation(points) + 12.3


def uncached(points, operators=OPERATORS, **arguments):
    """Every row solved, repeats too."""
    with mock.patch.object(ShapeMemo, "_pays", return_value=False):
        result = Engine(Cache()).compute(request(points, operators, **arguments))
    assert result.cache_hits == 0
    return result


def request(points, operators=OPERATORS, **arguments):
    return make_request(points, operators, **arguments)


def cached(folder, points, operators=OPERATORS, **arguments):
    return Engine(open_cache(folder)).compute(request(points, operators, **arguments))


def in_memory(limit=256 << 20, methods=None):
    """An engine as the daemon has it, without a folder."""
    registry = None if methods is None else Registry(methods=methods)
    return Engine(open_cache(None, memory_limit=limit, resident=True), registry)


def restart():
    """Let writes finish, and forget what this process knows of any folder."""
    for thread in threading.enumerate():
        if thread.name == "stencild-cache":
            thread.join()
    front._shared.cache_clear()


def assert_same(result, expected):
    """The same pattern and statuses, and weights to 1e-9 of each row's largest."""
    assert list(result) == list(expected)
    for name in ("indptr", "indices", "status", "degree"):
        np.testing.assert_array_equal(getattr(result, name), getattr(expected, name))
    for name, weights in expected.weights.items():
        np.testing.assert_array_equal(np.isnan(result.weights[name]), np.isnan(weights))
        error, largest = (
            np.maximum.reduceat(np.nan_to_num(np.abs(values)), expected.indptr[:-1])
            for values in (result.weights[name] - weights, weights)
        )
        assert (error <= 1e-9 * largest).all(), name


class Counting:
    """gmls, noting how many rows it is asked for."""

    def __init__(self, **changes):
        self._gmls, self.sizes = installed().get("gmls"), []
        self.method = replace(self._gmls, solve=self._solve, **changes)

    def _solve(self, batch, **options):
        self.sizes.append(batch.size)
        return self._gmls.solve(batch, **options)


def block_files(folder, kind="*"):
    return sorted(Path(folder).glob(f"stencils-v1/{kind}/*"))


def database(folder):
    return Path(folder, "stencils-v1", "cache.db")


def disk_use(folder):
    return sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())


def python(script, *arguments, **options):
    """Start another process, which has the names `np`, `sys`, `stencild` and these helpers."""
    preamble = "import sys, numpy as np, stencild\nfrom tests.cache.helpers import *\n"
    return subprocess.Popen(
        [sys.executable, "-c", preamble + script, *map(str, arguments)],
        cwd=Path(__file__).parents[2], text=True, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
        stderr=subprocess.PIPE, **options,
    )  # fmt: skip


def finish(process):
    """Its output and its log, once it has ended well."""
    output, log = process.communicate(timeout=280)
    assert process.returncode == 0, log
    assert "Traceback" not in log
    return output, log


METHODS = [info for info in stencild.methods() if not info.error]
