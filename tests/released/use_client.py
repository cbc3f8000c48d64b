"""Make every call of the first release's `Client` to the daemon named, and check the answers."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import stencild

rng = np.random.default_rng(0)
points, targets = rng.random((400, 2)), 0.2 + 0.6 * rng.random((50, 2))
x, y = points.T
line = np.linspace([0, 0], [1, 0], 30)

with stencild.Client(sys.argv[1], timeout=600) as client:
    assert {"gmls", "rbffd"} <= {method.name for method in client.methods()}

    operators = {"dx": "dx", "L": y * stencild.D(2, 0)}
    for arguments in [{}, {"neighbors": 20, "weight": "wendland_c2"}, {"radius": 0.3}]:
        st = client.stencils(points, operators, **arguments)
        assert_allclose(st["dx"] @ (x * y), y, atol=1e-8)
        assert_allclose(st["L"] @ (x * x), 2 * y, atol=1e-6)
    st = client.stencils(points, "value", targets=targets)
    assert_allclose(st["value"] @ (x * y), targets.prod(axis=1), atol=1e-10)

    batch = targets, targets[:, None] + 0.1 * rng.standard_normal((50, 20, 2))
    slopes = [st["dy"] @ batch[1].prod(axis=2).ravel() for st in client.stream([batch] * 2, "dy")]
    assert_allclose(slopes, [targets[:, 0]] * 2, atol=1e-8)

    with pytest.raises(stencild.InputError, match="nonesuch"):
        client.stencils(points, "dx", method="nonesuch")
    with pytest.raises(stencild.LimitError, match="max_basis"):
        client.stencils(rng.random((5, 6)), "dx", degree=8)
    with pytest.raises(stencild.DegenerateError, match="line") as failure:
        client.stencils(line, "dy")
    assert failure.value.rows == list(range(30))
    with pytest.warns(stencild.WeakStencilWarning):
        client.stencils(points, "value", targets=[[9.0, 9.0]])

    client.register("released source", points)
    client.register("released target", targets)
    assert (400,) in [cloud.sizes for cloud in client.clouds()]
    mapping = client.mapping("released source", "released target")
    assert_allclose(mapping @ (x * y), targets.prod(axis=1), atol=1e-10)
    client.publish("released source", "u", 0, x * y)
    fetched = client.fetch("released source", "u", 0, onto="released target")
    assert_allclose(fetched, targets.prod(axis=1), atol=1e-10)
    assert client.remove("released source") and client.remove("released target")

print(stencild.__file__)
