"""The checks. Expected values come from closed forms, not from the host's own judgement."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from math import perm, prod

import numpy as np

from stencild.conformance.cases import ROWS, Case, spoiled
from stencild.conformance.trials import BreachError, Subject
from stencild.core.basis import Floats, exponents
from stencild.core.errors import PluginError
from stencild.core.operators import Operator
from stencild.plugin import Method

EXACT = 1e-9
SAME = 1e-8
ORDER_SLACK = 0.3
LOUDER = 100.0  # How much more than the least-norm weights a method's may amplify noise.


def _monomials(operator: Operator | None, points: Floats, degree: int) -> Floats:
    """An operator applied to each monomial at `(n, d)` points, as `(n, m)`; None is the value."""
    table = exponents(points.shape[1], degree)
    terms = {(0,) * points.shape[1]: 1.0} if operator is None else operator.terms
    total = np.zeros((len(points), len(table)))
    for orders, coefficient in terms.items():
        factors = [prod(map(perm, powers, orders)) for powers in table.tolist()]
        values = np.prod(points[:, None] ** np.maximum(table - orders, 0), axis=2)
        total += np.reshape(coefficient, (-1, 1)) * values * factors
    for _, boxes in operator.averages if operator else ():
        low, high = boxes.vertices[:, :1], boxes.vertices[:, 1:]
        means = (high ** (table + 1) - low ** (table + 1)) / ((table + 1) * (high - low))
        total += means.prod(axis=2)
    return total


def _system(case: Case) -> tuple[Floats, Floats]:
    """The `(n, k, m)` data and `(n, q, m)` answers that exact weights connect."""
    offsets = case.offsets()
    samples = case.samples(offsets.shape[1])
    data = _monomials(samples, offsets.reshape(-1, case.dim), case.degree)
    origins = np.zeros((ROWS, case.dim))
    wanted = [_monomials(operator, origins, case.degree) for operator in case.operators()]
    return data.reshape(*offsets.shape[:2], -1), np.stack(wanted, axis=1)


def _sound_weights(subject: Subject, case: Case) -> Floats:
    offsets = case.offsets()
    samples = case.samples(offsets.shape[1])
    weights = subject.weights(offsets, case.operators(), case.degree, samples=samples)
    if not np.isfinite(weights).all():
        raise BreachError("it gave NaN or infinite weights on a sound neighbourhood.")
    return weights


def _require_same(found: Floats, expected: Floats, circumstance: str) -> None:
    scale = np.abs(expected).max(axis=2, keepdims=True)
    if not (np.abs(found - expected) <= SAME * scale).all():
        change = np.abs(found - expected).max() / (scale.max() or 1.0)
        raise BreachError(f"the weights change by {change:.1e} of their size {circumstance}.")


def exactness(subject: Subject, case: Case) -> None:
    """The weights reproduce each operator on each monomial."""
    weights, (data, wanted) = _sound_weights(subject, case), _system(case)
    errors = np.abs(weights @ data - wanted) / np.abs(wanted).max(axis=2, keepdims=True)
    if errors.max() > EXACT:
        powers = exponents(case.dim, case.degree)[errors.max(axis=(0, 1)).argmax()].tolist()
        raise BreachError(
            f"the weights miss the monomial with powers {tuple(powers)} by {errors.max():.1e}; "
            f"the limit is {EXACT:g}."
        )


def stability(subject: Subject, case: Case) -> None:
    """The weights amplify noise little more than they must."""
    weights, (data, wanted) = _sound_weights(subject, case), _system(case)
    least = wanted @ np.linalg.pinv(data)
    ratio = (np.linalg.norm(weights, axis=2) / np.linalg.norm(least, axis=2)).max()
    if ratio > LOUDER:
        raise BreachError(
            f"the weights are {ratio:.3g} times the smallest exact ones; the limit is {LOUDER:g}."
        )


def convergence(subject: Subject, case: Case) -> None:
    """On a smooth function, a derivative of order n converges at degree + 1 - n."""
    wave, table = np.linspace(1.0, 0.6, case.dim), exponents(case.dim, case.order)
    sizes, errors = np.array([0.2, 0.1, 0.05]), []
    for size in sizes:
        offsets = size * case.offsets()
        weights = subject.weights(offsets, case.operators(), case.degree)
        found = np.einsum("nqk,nk->nq", weights, np.exp(offsets @ wave))
        errors.append(np.linalg.norm(found - np.prod(wave**table, axis=1), axis=0))
    if not np.isfinite(errors).all():
        raise BreachError("it gave NaN or infinite weights on a sound neighbourhood.")
    for orders, error in zip(table.tolist(), np.transpose(errors), strict=True):
        slope = np.polyfit(np.log(sizes), np.log(error + 1e-300), 1)[0]
        wanted = case.degree + 1 - sum(orders)
        is_rounding = error[-1] < 1e-13 / sizes[-1] ** sum(orders)
        if slope < wanted - ORDER_SLACK and not is_rounding:
            raise BreachError(f"D{tuple(orders)} converges at order {slope:.2f}, not {wanted}.")


def invariance(subject: Subject, case: Case) -> None:
    """The weights follow a shift, a change of scale and a new order of the neighbours."""
    offsets, operators, expected = case.offsets(), case.operators(), _sound_weights(subject, case)
    moved = subject.weights(offsets, operators, case.degree, center=7.3)
    _require_same(moved, expected, "when the cloud is moved")
    orders = np.array([[operator.order] for operator in operators])
    for factor in (3.7e-9, 3.7e9):
        scaled = subject.weights(factor * offsets, operators, case.degree) * factor**orders
        _require_same(scaled, expected, f"when the cloud is scaled by {factor:g}")
    order = np.random.default_rng(2).permutation(offsets.shape[1])
    shuffled = subject.weights(offsets[:, order], operators, case.degree)
    _require_same(shuffled, expected[:, :, order], "when the neighbours come in another order")


def batching(subject: Subject, case: Case) -> None:
    """A row depends on no other row, operator, call or thread."""
    offsets, operators, expected = case.offsets(), case.operators(), _sound_weights(subject, case)

    def solve(rows: Floats) -> Floats:
        return subject.weights(rows, operators, case.degree)

    _require_same(solve(offsets), expected, "when the call is repeated")
    _require_same(solve(offsets[::-1])[::-1], expected, "when the rows come in another order")
    alone = np.concatenate([solve(row[None]) for row in offsets[:4]])
    _require_same(alone, expected[:4], "when a row is solved alone")
    single = [subject.weights(offsets, [operator], case.degree) for operator in operators]
    _require_same(np.concatenate(single, axis=1), expected, "when an operator is solved alone")
    turns = [np.roll(np.arange(16 * ROWS) % ROWS, turn) for turn in range(8)]
    with ThreadPoolExecutor(4) as pool:
        for rows, found in zip(turns, pool.map(solve, (offsets[at] for at in turns)), strict=True):
            _require_same(found, expected[rows], "in larger batches, on four threads at once")


def degeneracy(subject: Subject, case: Case) -> None:
    """A hopeless neighbourhood raises nothing, and spoils no other row."""
    offsets, operators, expected = case.offsets(), case.operators(), _sound_weights(subject, case)

    def solve(what: str, rows: Floats, radius: float | None = None) -> Floats:
        try:
            return subject.weights(rows, operators, case.degree, radius=radius)
        except PluginError as error:
            cause = error.__cause__
            if cause is None:
                raise
            raise BreachError(
                f"it raised {type(cause).__name__} ({cause}) on {what}. Give NaN for such a row."
            ) from error

    for what, bad in spoiled(offsets[2]).items():
        found = np.delete(solve(what, np.insert(offsets, 1, bad, axis=0)), 1, axis=0)
        _require_same(found, expected, f"beside a row with {what}")
    solve("one neighbour", offsets[:, :1])
    solve("two neighbours", offsets[:, :2])
    solve("neighbours outside the support", offsets, radius=1e-2)


def _plain(method: Method) -> list[Case]:
    pairs = [(0, 0), (1, 1), (2, 1), (2, 2), (3, 2), (4, 2)]
    return [Case(dim, degree, order) for dim in (1, 2, 3) for degree, order in pairs]


def _few(method: Method) -> list[Case]:
    return [
        Case(1, 2, 2),
        Case(2, 0, 0),
        Case(2, 1, 1),
        Case(2, 2, 2),
        Case(2, 4, 1),
        Case(3, 2, 2),
    ]


def _stretched(method: Method) -> list[Case]:
    return [*_few(method), Case(2, 2, 1, "stretched")]


def _every(method: Method) -> list[Case]:
    cases = [*_plain(method), Case(1, 6, 4), Case(2, 4, 3), Case(4, 2, 2), Case(6, 1, 1)]
    cases += [Case(2, 2, 2, "stretched"), Case(3, 2, 1, "stretched"), Case(2, 2, 2, "coefficients")]
    if "samples" in method.supports:
        cases.append(Case(2, 2, 2, "samples"))
    if "averages" in method.supports:
        cases.append(Case(2, 3, 0, "averages"))
    return cases


CHECKS: dict[str, tuple[Callable[[Method], list[Case]], Callable[[Subject, Case], None]]] = {
    "exactness": (_every, exactness),
    "convergence": (_plain, convergence),
    "stability": (_plain, stability),
    "invariance": (_stretched, invariance),
    "batching": (_stretched, batching),
    "degeneracy": (_few, degeneracy),
}
