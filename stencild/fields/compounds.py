"""Results made of several operators: gradient, Hessian, divergence, curl and vector Laplacian."""

from __future__ import annotations

from collections.abc import Mapping
from math import prod
from typing import Any, NamedTuple

import numpy as np

from stencild.core.basis import Floats
from stencild.core.names import labelled

OF_VECTORS = ("div", "curl", "vector_laplacian")
KINDS = ("grad", "hessian", *OF_VECTORS)


class Compound(NamedTuple):
    """One of `KINDS`, and the names of the request's operators that it expands to."""

    kind: str
    parts: tuple[str, ...]


def compounds(operators: Any, dim: int) -> dict[str, Compound]:
    """The compounds in a checked `operators` argument, by the names that the caller gave them."""
    operators = [operators] if isinstance(operators, str) else operators
    entries = operators.items() if isinstance(operators, Mapping) else ((n, n) for n in operators)
    return {
        label: Compound(entry, tuple(labelled(label, entry, dim)))
        for label, entry in entries
        if isinstance(entry, str) and entry in KINDS
    }


def stacked(compound: Compound, arrays: Mapping[str, Floats]) -> Floats:
    """A gradient's parts along one more axis, or a Hessian's along two."""
    parts = np.stack([arrays[name] for name in compound.parts], axis=-1)
    if compound.kind == "grad":
        return parts
    dim = int(np.sqrt(2 * len(compound.parts)))
    numbers = np.zeros((dim, dim), dtype=np.intp)
    numbers[np.triu_indices(dim)] = np.arange(len(compound.parts))
    return parts[..., np.maximum(numbers, numbers.T)]


class Parts(NamedTuple):
    """By operator, `(t, c)` arrays."""

    values: dict[str, Floats]
    errors: dict[str, Floats]
    leans: dict[str, Floats]  # The share of each bar whose sign is known, with that sign.


def of_vector(compound: Compound, parts: Parts, axes: Floats | None) -> tuple[Floats, Floats]:
    """The result and its bar. The parts' leans add with their signs, and the rest in squares.

    On a sphere, the last three fields are the vector's components in space, and `axes` has each
    target's east and north.
    """
    values, errors, leans = (np.stack([each[n] for n in compound.parts], axis=1) for each in parts)
    if axes is None:
        mix, own = _signs(compound.kind, *values.shape[1:])[None], slice(None)
    else:
        signs = _signs(compound.kind, len(compound.parts), 2)
        mix, own = np.einsum("rpc,tcd->trpd", signs, axes), slice(-3, None)
    unsigned = np.where(mix != 0, (errors - np.abs(leans))[:, None, :, own], 0.0) * mix
    result, lean = (np.einsum("trpc,tpc->tr", mix, each[..., own]) for each in (values, leans))
    bar = np.abs(lean) + np.hypot.reduce(
        unsigned.reshape(*result.shape, prod(mix.shape[2:])), axis=2, initial=0.0
    )
    bar[np.isnan(result)] = np.nan
    single = result.shape[1] == 1 and compound.kind != "vector_laplacian"
    return (result[:, 0], bar[:, 0]) if single else (result, bar)


def _signs(kind: str, parts: int, components: int) -> Floats:
    """`(results, parts, components)`. Three components on a plane do not vary across it."""
    if kind == "div":
        return np.eye(parts, components)[None]
    if kind == "vector_laplacian":
        return np.eye(components)[:, None]
    permutations = np.cross(np.eye(3)[:, None], np.eye(3))
    return permutations[2 if components == 2 else 0 :, :parts, :components]
