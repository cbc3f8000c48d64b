"""Store a large result of each kind whose weights never change, in the folder named."""

import sys

import numpy as np
from scipy.spatial import cKDTree

import stencild

_LATTICE = np.indices((65, 65)).reshape(2, -1).T
POINTS = (_LATTICE + np.random.default_rng(0).uniform(-0.3, 0.3, _LATTICE.shape)) / 64
REQUESTS = {
    "count": {"neighbors": 16},
    "radius": {"radius": 4 / 64},
    "lists": {"neighbors": cKDTree(POINTS).query(POINTS, 16)[1]},
}

if __name__ == "__main__":
    for arguments in REQUESTS.values():
        stencild.stencils(POINTS, "grad", cache=sys.argv[1], threads=1, **arguments)
    print(stencild.__file__)
