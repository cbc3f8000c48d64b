"""Operators as messages, and back. Per-target coefficients and cells travel as named arrays."""

from __future__ import annotations

from collections.abc import Iterable
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stencild.core.arrays import real_array
from stencild.core.basis import MAX_DIM, Powers
from stencild.core.cells import Cells
from stencild.core.errors import InputError
from stencild.core.names import labelled
from stencild.core.operators import Coefficient, Operator, diffusion
from stencild.wire.framing import Arrays
from stencild.wire.v1 import stencils_pb2 as pb


def encode(message: pb.Operator, operator: Operator, arrays: Arrays) -> None:
    """Fill in the terms, and add their arrays to `arrays`."""

    def attach(array: NDArray[Any]) -> str:
        name = f"term_{len(arrays)}"
        arrays[name] = array
        return name

    def add_term(scale: Coefficient, **what: Any) -> None:
        if isinstance(scale, np.ndarray):
            message.terms.add(coefficients=attach(scale), **what)
        else:
            message.terms.add(coefficient=scale, **what)

    for powers, scale in operator.terms.items():
        add_term(scale, orders=powers)
    for scale, cells in operator.averages:
        add_term(
            scale, **{"boxes" if cells.shape == "box" else "simplices": attach(cells.vertices)}
        )
    for scale, k in operator.diffusions:
        add_term(scale, diffusion=attach(k))
    if operator.dissipation is not None:
        add_term(operator.dissipation, dissipation=True)


def decode_all(messages: Iterable[pb.Operator], dim: int, unused: Arrays) -> dict[str, Operator]:
    """The operators by name, with the standard ones expanded. Their arrays leave `unused`."""
    named: dict[str, Operator] = {}
    for message in messages:
        decoded = decode(message, unused)
        if isinstance(decoded, Operator):
            parts = {message.name: decoded}
        elif 1 <= dim <= MAX_DIM:
            parts = labelled(message.name or decoded, decoded, dim)
        else:
            continue  # The check of the points has the better message.
        for name, part in parts.items():
            first = named.setdefault(name, part)
            if first is not part and (message.name or first.lengths or first.terms != part.terms):
                raise InputError(f"Two operators are named {name!r}. Rename one.")
    return named


def decode(message: pb.Operator, unused: Arrays) -> Operator | str:
    """An operator, or the name of a standard one."""
    if bool(message.standard) == bool(message.terms):
        raise InputError(f"Operator {message.name!r} needs either a standard name or terms.")
    if message.standard:
        return message.standard
    terms: dict[Powers, Coefficient] = {}
    averages, others = [], Operator(0)
    for term in message.terms:
        powers = tuple(term.orders[:])
        kinds = powers, term.simplices, term.boxes, term.diffusion, term.dissipation
        if sum(map(bool, kinds)) != 1 or powers in terms:
            raise InputError(
                f"Each term of operator {message.name!r} needs one of orders, simplices, boxes, "
                "diffusion and dissipation, and no two may have the same orders."
            )
        if powers:
            terms[powers] = _scale(term, unused)
        elif term.diffusion:
            others += _scale(term, unused) * diffusion(take_array(unused, term.diffusion))
        elif term.dissipation:
            others += _scale(term, unused) * Operator(0, dissipation=1.0)
        else:
            vertices = take_array(unused, term.simplices or term.boxes)
            cells = Cells.checked(vertices, "box" if term.boxes else "simplex")
            averages.append((_scale(term, unused), cells))
    dims = {*map(len, terms), *(cells.vertices.shape[2] for _, cells in averages)}
    if len(dims) > 1:
        raise InputError(f"Operator {message.name!r} mixes terms of dimensions {sorted(dims)}.")
    dim = dims.pop() if dims else 0
    return Operator(dim, terms, tuple(averages), others.diffusions, others.dissipation)


def _scale(term: pb.Term, unused: Arrays) -> Coefficient:
    kind = term.WhichOneof("scale")
    if kind is None:
        return 1.0
    if kind == "coefficient":
        if not isfinite(term.coefficient):
            raise InputError(f"A coefficient is {term.coefficient}. Give a finite number.")
        return term.coefficient
    array = real_array(take_array(unused, term.coefficients), "the coefficient")
    if array.ndim != 1:
        raise InputError(f"Array {term.coefficients!r} has shape {array.shape}; it needs one axis.")
    return array


def take_array(unused: Arrays, name: str) -> NDArray[Any]:
    """Remove an array that the request must have. Using each once bounds the work by the bytes."""
    if name not in unused:
        raise InputError(f"The request lacks the array {name!r}, or uses it twice.")
    return unused.pop(name)
