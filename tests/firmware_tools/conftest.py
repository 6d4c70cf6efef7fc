import sys
from types import SimpleNamespace

import pytest

from edge.cli.main import main
from tests.firmware_tools.images import make_image
from tests.firmware_tools.parts import make_bundle, make_key


@pytest.fixture(scope="session")
def key(tmp_path_factory):
    """A public key, with its private one beside it."""
    return make_key(tmp_path_factory.mktemp("key") / "id")


@pytest.fixture(scope="session")
def bookworm(tmp_path_factory):
    return make_image(tmp_path_factory.mktemp("image") / "os.img")


@pytest.fixture(scope="session")
def bundle(tmp_path_factory):
    return make_bundle(tmp_path_factory.mktemp("bundle") / "me.edge")


@pytest.fixture
def local_index(tmp_path, monkeypatch):
    """A folder of wheels, which is all that pip can see."""
    folder = tmp_path / "index"
    folder.mkdir()
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(folder))
    return folder


@pytest.fixture
def edge_here(capsys, monkeypatch):
    """Like `run_edge`, but in this process. With `answer`, as if at a terminal."""

    def run(*arguments, answer=None):
        monkeypatch.setattr(sys.stdin, "isatty", lambda: answer is not None)
        monkeypatch.setattr("click.termui.visible_prompt_func", lambda _: answer)
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(returncode=ending.value.code, stdout=printed.out, stderr=printed.err)

    return run
