"""The installed C library and Fortran module, against a daemon that needs TLS and a token.

`make clients` runs this. It is apart from the other tests, since it needs compilers.
"""

import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import stencild
from tests.daemons import Daemon
from tests.rpc.certificates import issue

CLIENTS = Path(__file__).parents[1]
ROOT = CLIENTS.parent
BUILD = ROOT / "build" / "clients"


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=280, **options)


def output_of(*command, **options):
    done = run(*command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """Builds a program as a user does: with pkg-config, on an installed library."""
    prefix = tmp_path_factory.mktemp("prefix")
    output_of("cmake", "-S", CLIENTS, "-B", BUILD, "-DSTENCILD_FORTRAN=ON")
    output_of("cmake", "--build", BUILD, "--parallel", "2")
    output_of("cmake", "--install", BUILD, "--prefix", prefix)
    (found,) = prefix.rglob("pkgconfig")

    def build(source):
        compiler, package = {
            ".c": (["cc", "-std=c99", "-pedantic"], "stencild"),
            ".f90": (["gfortran", "-std=f2018", "-fcheck=all"], "stencild-fortran"),
        }[Path(source).suffix]
        environment = {**os.environ, "PKG_CONFIG_PATH": str(found)}
        flags = output_of("pkg-config", "--cflags", "--libs", package, env=environment).split()
        program = prefix / source.replace("/", "-").replace(".", "-")
        linking = [*flags, "-lm", f"-Wl,-rpath,{found.parent}", "-o", program]
        output_of(*compiler, "-Wall", "-Werror", CLIENTS / source, *linking)
        return program

    return build


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """A daemon, with the variables that its clients need."""
    folder = tmp_path_factory.mktemp("with a space")
    authority = issue(folder, "ca")
    issue(folder, "daemon", authority), issue(folder, "solver", authority), issue(folder, "other")
    (folder / "token").write_text("open-sesame\n")
    flags = {"tls-cert": "daemon.pem", "tls-key": "daemon.key", "tls-client-ca": "ca.pem"}
    words = [w for flag, file in flags.items() for w in (f"--{flag}", folder / file)]
    variables = {"TLS_CA": "ca.pem", "CLIENT_CERT": "solver.pem", "CLIENT_KEY": "solver.key"}
    with (
        Daemon(*words, "--token-file", folder / "token") as daemon,
        pytest.MonkeyPatch.context() as env,
    ):
        for name, file in {**variables, "TOKEN_FILE": "token"}.items():
            env.setenv(f"STENCILD_{name}", str(folder / file))
        daemon.secrets = folder
        yield daemon


def test_c_gets_stencils_only_with_the_right_secrets(compiled, secure):
    program = compiled("examples/laplacian.c")
    rows, error = re.findall(r"\d\S*", output_of(program, secure.address))
    assert rows == "70000" and float(error) < 1e-7
    for options, code, words in [
        ("token=guess", 7, "token"),
        (f"wait=0 tls_ca='{secure.secrets}/other.pem'", 6, "Cannot reach"),
        (f"tls_ca='{secure.secrets}/token'", 1, "PEM"),
        (f"token_file='{secure.secrets}/absent'", 1, "Cannot read"),
    ]:
        done = run(program, secure.address, options)
        assert done.returncode == code and words in done.stderr, done.stderr


def test_c_makes_every_call_and_hears_of_a_lost_partner(compiled, secure):
    command = [compiled("tests/calls.c"), secure.address]
    with (
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as program,
        stencild.Client(secure.address) as client,
    ):
        client.register("python", np.linspace(0, 1, 4))
        fields = {"writes": {"z": np.zeros(4)}, "reads": "y", "join_timeout": 60}
        with suppress(TimeoutError), client.couple("python", "fine", **fields) as coupling:
            while coupling.time < 1.5 or coupling.iteration == 1:
                coupling.advance(coupling.remaining, {"z": coupling.read("y")})
        assert program.wait(60) == 0, program.stderr.read()


def test_fortran_numbers_from_one_and_stops_without_stat(compiled, secure):
    done = run(compiled("tests/calls.f90"), secure.address)
    assert done.stdout == "all right\n", done.stderr
    assert done.returncode and "step 1 of field 'load'" in done.stderr


def test_a_fortran_wall_is_the_partner_of_a_python_flow(compiled, secure):
    script, wall = ROOT / "examples" / "elastic_tube" / "run.py", compiled("examples/wall.f90")
    arguments = "--server", secure.address, "--wall", wall, "none", "iqn-ils"
    plain, accelerated = output_of(sys.executable, script, *arguments).split("iqn-ils: ")
    assert len(re.findall("The coupling has (?:not converged|diverged)", plain)) == 2
    _, most, error = map(float, re.findall(r"\d\S*", accelerated))
    assert most <= 10 and error < 1e-4
