import numpy as np
import pytest

import stencild
from stencild.conformance import assert_conforms


@pytest.mark.parametrize("decay", [0.0, 2.0, 4.0])
def test_conforms(decay):
    assert_conforms("template", decay=decay)


def test_without_decay_the_slope_is_that_of_linear_regression():
    x = np.arange(-2.0, 3.0)
    st = stencild.stencils(x, "dx", targets=[0], degree=1, neighbors=5, method="template", decay=0)
    np.testing.assert_allclose(st["dx"].toarray()[0], x / 10, atol=1e-12)
