"""What became of a target."""

from enum import IntEnum


class Status(IntEnum):
    """How good one target's row is. The statuses go from best to worst, so you can compare them.

    Example:
        >>> st = stencild.stencils(np.linspace(0, 1, 20), "dx")
        >>> print((st.status <= stencild.Status.GROWN).all())
        True
        >>> stencild.Status(st.status[0]).name
        'OK'
    """

    OK = 0
    """The row is exact on polynomials up to the degree asked for, and is well conditioned."""
    GROWN = 1
    """The row is as good as OK, but it needed more neighbours."""
    WEAK = 2
    """The row is exact, but it amplifies errors past the limit, or extrapolates."""
    REDUCED = 3
    """The row is exact only up to a lower degree, which `Stencils.degree` gives."""
    FAILED = 4
    """The points do not determine an operator, and its weights are NaN."""
