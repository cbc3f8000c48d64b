"""Why an exact row may still give the wrong answer, and the checks that need only its own batch."""

from __future__ import annotations

from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from stencild.core.basis import Floats
from stencild.core.neighbors import Ints
from stencild.core.operators import Operator, coefficient_at
from stencild.geometry.neighborhoods import Neighborhoods
from stencild.geometry.precision import Precision
from stencild.kernels.gather import LENGTH
from stencild.kernels.simd import LANES

if TYPE_CHECKING:
    from stencild.core.request import Request

MOST_OVERSHOOT = 10.0
"""The Σ|w| of a `value` row past which it is WEAK."""

DOMINANT = 0.1
"""The share of an elliptic row's Σ|w| that its own weight should have: a positive row has 0.5."""
LOOSE = 0.05
"""How far it may fall short of that before the row is repaired. A smaller share lets modes grow."""
_ROUNDED = 0.42  # Rounding spreads a line by 0.29 steps; two exact rows spread by 0.5.


class Doubt(IntEnum):
    """Each makes a row WEAK. Where several apply, the last here is the one reported."""

    NONE = 0
    SIGN = 1  # An elliptic operator's own weight has the wrong sign, inside the cloud.
    SPAN = 2  # The neighbours span the whole cloud along an axis.
    LAYER = 3  # They reach through a layer of much finer spacing.
    ROUGH = 4  # They do not lie on one smooth sheet.
    ROUNDED = 5  # They lie on a line or a plane, but for the rounding of their coordinates.
    SHEET = 6  # They lie on a curve or a surface, and an operator reaches across it.
    FAR = 7  # The target is far from all data.
    TWO_SHEETS = 8  # They lie on two sheets of a surface.
    SIDE = 9  # The target or a neighbour could be on either side of a wall or a cut.


def overshoot(request: Request, weights: Floats) -> Floats | None:
    """Tiled, the greatest Σ|w| / |Σw| of the operators that take values; None if none does."""
    values = [o.order == 0 and not o.averages for o in request.operators.values()]
    if request.samples is not None or not any(values):
        return None
    chosen = weights if all(values) else weights[:, values]
    with np.errstate(all="ignore"):
        return np.asarray(np.fmax.reduce(abs(chosen).sum(axis=2) / abs(chosen.sum(axis=2)), axis=1))


def rests_on_rounding(
    request: Request,
    rows: Ints,
    neighborhoods: Neighborhoods,
    widths: Floats | None,
    weights: Floats,
) -> Ints:
    """The rows of a batch that lie flat but for rounding, and take a derivative from that."""
    if widths is None or not request.order or request.fit_dim < request.dim:
        return rows[:0]
    if (precision := Precision.of(request.cloud)) is None:
        return rows[:0]
    steps = precision.steps(request.targets[rows]) / neighborhoods.each(LENGTH)[:, None]
    at = np.flatnonzero((widths < 2 * steps.sum(axis=1)) & (widths < 1))
    if not len(at):
        return at
    steps = steps[at]
    offsets = neighborhoods.offsets[at // LANES, ..., at % LANES]
    offsets -= offsets.mean(axis=2, keepdims=True)
    count = offsets.shape[2]
    spreads, axes = np.linalg.eigh(offsets @ offsets.swapaxes(1, 2) / count)
    step = np.sqrt(np.einsum("nda,nd->na", np.square(axes), np.square(steps)))
    # A step as large as the spacing is a lattice's own.
    flat = (spreads < (_ROUNDED * step) ** 2) & (step * count < 2)
    across = np.einsum("nda,ndk->nak", axes * flat[:, None], offsets)
    spread = np.sqrt(np.square(across).mean(axis=2).sum(axis=1))
    total = np.abs(weights[at // LANES, ..., at % LANES]).sum(axis=2).max(axis=1)
    return np.asarray(at[total * spread > 0.5])  # The operators have the size 1 here.


def looseness(
    request: Request, rows: Ints, neighborhoods: Neighborhoods, weights: Floats, scale: Floats
) -> Floats | None:
    """By how much an elliptic operator's own weight falls short of the share `DOMINANT` of Σ|w|.

    It is 0 for a sound row, and above `DOMINANT` if that weight has the wrong sign.
    """
    wrong: Floats | None = None
    for i, operator in enumerate(request.operators.values()):
        if operator.order != 2 or operator.averages:
            continue
        sign = _elliptic_sign(operator, rows, neighborhoods.each(LENGTH))
        if not np.count_nonzero(sign):
            continue
        own = neighborhoods.distance <= 1e-9
        if request.samples is not None:
            is_value = request.samples.terms.get((0,) * request.dim, 0.0)
            own &= coefficient_at(is_value, neighborhoods.columns.astype(np.int64)) != 0
        weight: Floats = (np.einsum("tkl,tkl->tl", weights[:, i], own) * scale[:, i]).ravel()[
            : len(rows)
        ]
        reaction: Any = coefficient_at(operator.terms.get((0,) * operator.dim, 0.0), rows)
        total = (np.abs(weights[:, i]).sum(axis=1) * scale[:, i]).ravel()[: len(rows)]
        with np.errstate(all="ignore"):
            short = np.fmax(DOMINANT + sign * (weight - reaction) / total, 0) * np.not_equal(
                sign * weight, 0
            )
        wrong = short if wrong is None else np.maximum(wrong, short)
    return wrong


def _elliptic_sign(operator: Operator, rows: Ints, lengths: Floats) -> Floats:
    """1 or -1 where the second derivatives are definite and outweigh the first; else 0."""
    terms = {powers: coefficient_at(c, rows) for powers, c in operator.terms.items()}
    shape = np.broadcast_shapes(*map(np.shape, terms.values()))
    tensor, speed = np.zeros((*shape, operator.dim, operator.dim)), np.zeros(shape)
    for powers, coefficient in terms.items():
        if sum(powers) == 2:
            a, b = np.repeat(np.arange(operator.dim), powers)
            tensor[..., a, b] = tensor[..., b, a] = coefficient / (1 + (a != b))
        speed = speed + abs(coefficient) * (sum(powers) == 1)
    values = np.linalg.eigvalsh(tensor)
    least = np.where(values[..., 0] > 0, values[..., 0], np.minimum(values[..., -1], 0.0))
    return np.asarray(np.sign(least) * (abs(least) > 0.25 * speed * lengths))
