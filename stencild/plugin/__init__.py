"""All that a method plugin imports. See docs/plugins.md.

A plugin is a module with one hook, named in the entry-point group `stencild`:

    @hookimpl
    def stencild_methods():
        return [Method(name="mine", version="1", solve=solve)]

Compiled methods also use `stencild.plugin.kernels`.
"""

from stencild.core.basis import Floats, basis_size, exponents, vandermonde
from stencild.core.errors import InputError
from stencild.core.messages import setting
from stencild.kernels.radial import WEIGHTS
from stencild.plugin.batch import Batch, Tiles
from stencild.plugin.hooks import hookimpl
from stencild.plugin.method import Method, Option, Problem, weight_option

__all__ = [
    "WEIGHTS",
    "Batch",
    "Floats",
    "InputError",
    "Method",
    "Option",
    "Problem",
    "Tiles",
    "basis_size",
    "exponents",
    "hookimpl",
    "setting",
    "vandermonde",
    "weight_option",
]
