"""Compile the common kernels once, so that parallel test workers and daemons do not each."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import stencild
from stencild.fields.library import warm_up


def compile_method(name):
    warnings.simplefilter("ignore", stencild.WeakStencilWarning)
    for dim in (2, 3) if name == "gmls" else (2,):
        lattice = np.indices([7] * dim).reshape(dim, -1).T * 0.01 ** np.arange(dim)
        stencild.mapping(lattice, lattice)
        stencild.stencils(np.vstack([lattice, lattice[:1]]), "grad", method=name, on_failure="nan")


if __name__ == "__main__":
    compile_method("gmls")
    with ProcessPoolExecutor(2) as pool:
        deriving = pool.submit(warm_up)
        list(pool.map(compile_method, [method.name for method in stencild.methods()]))
        deriving.result()
