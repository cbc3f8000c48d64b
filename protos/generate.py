"""Generate stencild/wire/v1/ from the protos; with --check, fail if it is out of date.

Generated code refuses a protobuf runtime older than its generator, so the generator is pinned to
the one that matches the lower bound in pyproject.toml. If this interpreter has another, the pinned
one is installed into build/protoc/.
"""

from __future__ import annotations

import argparse
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from importlib.metadata import distributions
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROTOS = ROOT / "protos"
STUBS = ROOT / "stencild" / "wire" / "v1"


def generator_python() -> Path:
    """An interpreter that has the pinned grpcio-tools."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    (pin,) = project["optional-dependencies"]["protos"]
    version = pin.split("==")[1]
    if any(found.version == version for found in distributions(name="grpcio-tools")):
        return Path(sys.executable)
    home = ROOT / "build" / "protoc" / version
    python, complete = home / "bin" / "python", home / "complete"
    if not complete.exists():
        venv.create(home, with_pip=True, clear=True, symlinks=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", pin], check=True)
        complete.touch()
    return python


def generated() -> dict[str, str]:
    """The text of each stub, by file name."""
    sources = sorted(str(path.relative_to(PROTOS)) for path in PROTOS.rglob("*.proto"))
    with tempfile.TemporaryDirectory() as out:
        protoc = [generator_python(), "-m", "grpc_tools.protoc", "-I."]
        outputs = [f"--python_out={out}", f"--pyi_out={out}"]
        subprocess.run([*protoc, *outputs, *sources], cwd=PROTOS, check=True)
        return {path.name: relocated(path.read_text()) for path in Path(out).rglob("*_pb2.py*")}


def relocated(stub: str) -> str:
    """protoc names modules after the proto's folder, but ours live inside stencild.wire."""
    return re.sub(r"stencild\.v1(?= import |\.\w+_pb2')", "stencild.wire.v1", stub)


def main() -> None:
    """Write the stubs, or compare them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing")
    check = parser.parse_args().check
    wanted = generated()
    present = {path.name: path.read_text() for path in STUBS.glob("*_pb2.py*")}
    stale = sorted(name for name in {*wanted, *present} if wanted.get(name) != present.get(name))
    if check and stale:
        sys.exit(f"Out of date: {', '.join(stale)}. Run `python protos/generate.py`.")
    for name in stale:
        if name in wanted:
            (STUBS / name).write_text(wanted[name])
        else:
            (STUBS / name).unlink()


if __name__ == "__main__":
    main()
