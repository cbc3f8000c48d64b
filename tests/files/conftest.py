import pytest
from click.testing import CliRunner

from stencild.cli import main


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run():
    """`run("derive a.csv …")` runs a command in this process, and checks its exit status."""

    def invoke(words, *more, status=0):
        result = CliRunner().invoke(main, [*words.split(), *map(str, more)], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


@pytest.fixture
def refused(run):
    """The one line of a command's error."""

    def invoke(words, *more, status=2):
        result = run(words, *more, status=status)
        last = result.stderr.splitlines()[-1]
        assert last.startswith("Error: ") and not result.stdout
        return last

    return invoke
