"""Operators made for an equation: `stable=True`, `diffusion(k)`, `dissipation`, monotone methods.

None is one fit on one neighbourhood. Each is put together from the rows of plain requests, which go
through the engine like any other. Start at `compose.py`.
"""

from stencild.engine.stable.compose import REVISION, compose, is_composed

__all__ = ["REVISION", "compose", "is_composed"]
