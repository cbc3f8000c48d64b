import secrets
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import stencild


@pytest.fixture
def client(daemon):
    with stencild.Client(daemon.address, timeout=200) as client:
        yield client


@pytest.fixture
def pool():
    pool = ThreadPoolExecutor(70)
    yield pool
    pool.shutdown(wait=False, cancel_futures=True)


@pytest.fixture
def name(client):
    """Makes names of this test's own on the shared daemon, and removes their clouds after it."""
    names = []

    def new(stem="cloud"):
        names.append(f"{stem} {secrets.token_hex(4)}")
        return names[-1]

    yield new
    for each in names:
        client.remove(each)


@pytest.fixture
def cloud(client, name):
    """Registers points, cut before the given rows, and returns the name."""

    def register(points, cuts=(), stem="cloud"):
        named, pieces = name(stem), np.split(points, cuts)
        for part, piece in enumerate(pieces):
            client.register(named, piece, part=part, parts=len(pieces))
        return named

    return register
