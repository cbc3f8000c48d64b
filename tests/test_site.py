"""The site's build follows links into the repository, and fails on those that are broken."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("myst_parser", reason="The extra docs is not installed")
SETTINGS = Path(__file__).parents[1] / "docs" / "site"


def build(root, links):
    """Build a small repository with the real settings, but without the real navigation."""
    files = {
        "README.md": f"# Home\n\n{links}\n",
        "docs/page.md": "---\norphan: true\n---\n# Page\n\n## A heading\n",
        "examples/one.py": "answer = 42\n",
        "examples/secrets/token": "hidden\n",
    }
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    command = [sys.executable, "-m", "sphinx", "-qW", "-c", SETTINGS, ".", "build"]
    command += ["-D", "extensions=myst_parser,sources"]
    return subprocess.run(command, cwd=root, capture_output=True, text=True)


def test_a_linked_file_or_folder_gets_a_page(tmp_path):
    done = build(tmp_path, "[a](examples/one.py) [b](examples) [c](docs/page.md#a-heading)")
    assert done.returncode == 0, done.stderr
    site = tmp_path / "build"
    home = (site / "README.html").read_text(encoding="utf-8")
    for page in ("source/examples/one.py.html", "source/examples.html"):
        assert f'href="{page}"' in home and (site / page).exists()
    assert "answer" in (site / "source/examples/one.py.html").read_text(encoding="utf-8")
    assert not list(site.rglob("secrets*"))
    assert not re.findall(r'<(?:script|link|img)[^>]*="(?:https?:)?//', home)


def test_each_broken_link_fails_the_build(tmp_path):
    broken = ["docs/nopage.md", "docs/page.md#noheading", "#nowhere", "examples/nofile.py"]
    done = build(tmp_path, " ".join(f"[link]({to})" for to in broken) + " ![a](nopicture.png)")
    assert done.returncode != 0
    for word in ("nopage", "noheading", "nowhere", "nofile", "nopicture"):
        assert word in done.stderr
