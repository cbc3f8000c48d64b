"""The releases, taken from git history, against today's code.

The programs beside this file run in processes of their own, with parts of a release on the path.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import stencild
from tests.plugins import install_module
from tests.released.fill_cache import BETWEEN, LAYER, PATCHES, POINTS, REQUESTS, SCATTERED
from tests.released.source import RELEASES, unpacked

HERE = Path(__file__).parent

pytestmark = pytest.mark.timeout(900)  # A first run compiles the release's kernels.


@pytest.fixture(scope="module", params=RELEASES)
def release(request):
    commit = request.param
    return unpacked(commit) or pytest.skip(
        f"commit {commit} is not here: this clone has no history"
    )


def run(program, path, *arguments):
    """The lines that a program prints, with these folders first on its path."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, path))}
    command = [sys.executable, "-P", HERE / program, *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_its_client_works_with_todays_daemon(release, daemon):
    (source,) = run("use_client.py", [release], daemon.address)
    assert Path(source).is_relative_to(release)


def test_its_plugins_work_on_todays_host(release, tmp_path):
    template = release / "plugins/template/stencild_template.py"
    install_module(tmp_path, template, template="stencild_template")
    host, *plugins = map(Path, run("use_plugins.py", [release / "plugins", tmp_path]))
    assert host == Path(stencild.__file__)
    assert [plugin.is_relative_to(release) for plugin in plugins] == [True] * 5


def test_what_it_cached_still_hits_unless_it_chose_the_neighbors(release, tmp_path):
    (source,) = run("fill_cache.py", [release, release / "plugins"], tmp_path)
    assert Path(source).is_relative_to(release)
    shutil.rmtree(tmp_path / "stencils-v1/shapes")  # So that only a whole result can hit.
    x, y = POINTS.T
    for name, arguments in REQUESTS.items():
        st = stencild.stencils(POINTS, "grad", cache=tmp_path, **arguments)
        assert st.cache_hits == len(POINTS) > 4096, name
        np.testing.assert_allclose(st["dx"] @ (x * y), y, atol=1e-8)

    entries = len(list((tmp_path / "stencils-v1/results").iterdir()))
    for hits in (0, len(POINTS)):  # It is solved again once, and takes the old result's place.
        st = stencild.stencils(POINTS, "grad", cache=tmp_path)
        assert st.cache_hits == hits
        np.testing.assert_allclose(st["dx"] @ (x * y), y, atol=1e-8)
    assert len(list((tmp_path / "stencils-v1/results").iterdir())) == entries > 0

    st = stencild.stencils(LAYER, "dy", degree=4, cache=tmp_path)
    slopes = st["dy"] @ (1 - np.exp(-LAYER[:, 1] / 1e-3))
    np.testing.assert_allclose(slopes[LAYER[:, 1] == 0], 1000, rtol=0.01)
    own = stencild.stencils(SCATTERED, "laplacian", cache=tmp_path)["laplacian"].diagonal()
    assert own[(abs(SCATTERED - 0.5) < 0.4).all(axis=1)].max() < 0
    with pytest.warns(stencild.WeakStencilWarning, match="far from all points"):
        stencild.stencils(PATCHES, "value", targets=BETWEEN, cache=tmp_path)
