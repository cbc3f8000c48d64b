"""What a release's source distribution and wheel hold."""

import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
NOT_SOURCE = shutil.ignore_patterns(
    ".*_cache", ".venv*", ".git", "build", "__pycache__", "*.egg-info"
)


def build(kind, source, out):
    program = f"import sys; from setuptools import build_meta; build_meta.build_{kind}(sys.argv[1])"
    subprocess.run(
        [sys.executable, "-c", program, out], cwd=source, check=True, capture_output=True
    )
    (built,) = out.iterdir()
    return built


def test_the_sdist_has_what_the_tests_read_and_the_wheel_has_the_protos(tmp_path):
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=NOT_SOURCE)
    folders = ("benchmarks", "docs", "examples", "plugins", "protos", "stencild", "tests")
    files = [path for folder in folders for path in (source / folder).rglob("*") if path.is_file()]
    wanted = {path.relative_to(source).as_posix() for path in files} | {"deploy/compose.yaml"}
    with tarfile.open(build("sdist", source, tmp_path / "sdist")) as sdist:
        assert wanted - {name.partition("/")[2] for name in sdist.getnames()} == set()
    with zipfile.ZipFile(build("wheel", source, tmp_path / "wheel")) as wheel:
        shipped = {name.partition("share/stencild/")[2] for name in wheel.namelist()}
    assert {name for name in wanted if name.endswith(".proto")} - shipped == set()
