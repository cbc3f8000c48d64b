"""Each MPI rank assembles its own rows of a Laplacian, with weights from one daemon.

    stencild serve &
    mpirun -n 2 python examples/mpi_assembly.py [ADDRESS]

It needs mpi4py. A rank owns a strip of the cloud, and sends the daemon only that strip and a halo.
Its rows come out with global column numbers, as PETSc and hypre take them.
"""

import sys

import numpy as np
from mpi4py import MPI
from scipy import sparse

import stencild

SIDE = 100  # Points along each side of the unit square.
RADIUS = 5 / SIDE  # No stencil reaches farther, so this is the width of the halo.
DEGREE = 4


def own_points(comm):
    """This rank's columns of a jittered lattice, and their global numbers."""
    columns = np.array_split(np.arange(SIDE), comm.size)[comm.rank]
    numbers = (SIDE * columns[:, None] + np.arange(SIDE)).ravel()
    jitter = 0.3 * np.sin(np.outer(numbers, [12.9, 78.2]) ** 2)
    return (np.column_stack(np.divmod(numbers, SIDE)) + 0.5 + jitter) / SIDE, numbers


def with_halo(comm, points, numbers):
    """The points of every rank, this one's too, that lie within RADIUS of this strip."""
    x = points[:, 0]
    strips = comm.allgather((x.min() - RADIUS, x.max() + RADIUS))
    wanted = [(low <= x) & (x <= high) for low, high in strips]
    received = comm.alltoall([(points[mask], numbers[mask]) for mask in wanted])
    return tuple(np.concatenate(pieces) for pieces in zip(*received, strict=True))


def assemble(comm, client, points, numbers):
    """This rank's rows of the global matrix."""
    near, near_numbers = with_halo(comm, points, numbers)
    st = client.stencils(near, "laplacian", targets=points, degree=DEGREE, radius=RADIUS)
    local = st["laplacian"]
    return sparse.csr_array(
        (local.data, near_numbers[local.indices], local.indptr), shape=(len(points), SIDE**2)
    )


def main(address="127.0.0.1:50051"):
    comm = MPI.COMM_WORLD
    points, numbers = own_points(comm)
    with stencild.Client(address) as client:
        rows = assemble(comm, client, points, numbers)

    u = np.sin(2 * points[:, 0]) * np.cos(3 * points[:, 1])  # Its Laplacian is -13 u.
    error = np.abs(rows @ np.concatenate(comm.allgather(u)) + 13 * u).max() / 13
    reports = comm.gather(
        f"rank {comm.rank}: rows {numbers[0]} to {numbers[-1]}, {rows.nnz} entries, "
        f"largest error {error:.2e}"
    )
    if comm.rank == 0:
        print("\n".join(reports))


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except stencild.StencildError as error:
        print(error, file=sys.stderr, flush=True)
        MPI.COMM_WORLD.Abort(1)  # Or the other ranks would wait for this one for ever.
