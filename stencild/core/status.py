"""What became of a target."""

from enum import IntEnum


class Status(IntEnum):
    """The verdict on one target, from best to worst."""

    OK = 0
    """Exact on polynomials up to the degree asked, and well conditioned."""
    GROWN = 1
    """As good as OK, after neighbours were added."""
    WEAK = 2
    """Exact, but it amplifies errors past the limit, or extrapolates."""
    REDUCED = 3
    """Exact only up to a lower degree; see `Stencils.degree`."""
    FAILED = 4
    """The points do not determine an operator, and its weights are NaN."""
