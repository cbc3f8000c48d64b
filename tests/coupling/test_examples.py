"""The examples, as processes against a real daemon."""

import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

EXAMPLES = Path(__file__).parents[2] / "examples"
OPEN_MPI_ON_ONE_MACHINE = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "127.0.0.0/8",
}


def output_of(*command, **environment):
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=280, env={**os.environ, **environment}
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_two_heat_solvers_converge_to_the_exact_solution(daemon, tmp_path):
    script, picture = EXAMPLES / "coupled_heat" / "run.py", tmp_path / "heat.png"
    output = output_of(sys.executable, script, "--server", daemon.address, "-o", picture)
    spacings, _, _, errors = np.loadtxt(output.splitlines()[1:-1]).T
    assert np.polyfit(np.log(spacings), np.log(errors), 1)[0] > 3.3
    assert errors[0] < 5e-3
    assert errors[-1] < 2e-4
    assert imread(picture).std() > 0.1


def test_the_elastic_tube_needs_acceleration(daemon):
    script, ways = EXAMPLES / "elastic_tube" / "run.py", ["none", "iqn-ils"]
    output = output_of(sys.executable, script, "--server", daemon.address, *ways)
    plain, accelerated = output.split("iqn-ils: ")
    assert "flow: ConvergenceError" in plain and "wall: ConvergenceError" in plain
    _, most, error = map(float, re.findall(r"\d\S*", accelerated))
    assert most <= 10 and error < 1e-4


def test_heat_with_unequal_time_steps_is_of_second_order(daemon):
    output = output_of(sys.executable, EXAMPLES / "heat_in_time.py", daemon.address)
    windows, errors = np.loadtxt(output.splitlines()[1:]).T
    assert np.polyfit(np.log(windows), np.log(errors), 1)[0] > 1.9


@pytest.mark.skipif(
    not (shutil.which("mpirun") and find_spec("mpi4py")), reason="needs mpirun and mpi4py"
)
def test_two_mpi_ranks_assemble_their_own_rows(daemon):
    script = sys.executable, EXAMPLES / "mpi_assembly.py", daemon.address
    output = output_of("mpirun", "-n", "2", *script, **OPEN_MPI_ON_ONE_MACHINE)
    reports = re.findall(r"rank \d: rows (\d+) to (\d+), .* error (\S+)", output)
    assert [report[:2] for report in reports] == [("0", "4999"), ("5000", "9999")]
    assert all(float(error) < 1e-3 for _, _, error in reports)
