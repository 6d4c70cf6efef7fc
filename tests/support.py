"""What tests of every part share."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("EDGE_TEST_DATA", ROOT.parent / "shared" / "data"))
EDGE = [sys.executable, "-m", "edge"]


def real_data(name):
    """The path of a real recording. Skips where the recordings are absent."""
    if not (DATA / name).exists():
        pytest.skip(f"needs the recording {name}; set EDGE_TEST_DATA to its folder")
    return DATA / name


def need_program(program, package):
    """The path of a system program. Skips, naming its Debian package, where it is absent."""
    found = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin:/sbin")
    if not found:
        pytest.skip(f"needs {program} from the system package {package}")
    return found


def run_edge(*arguments, **options):
    """Run the command line in a new process, as a user would."""
    options = {"capture_output": True, "text": True, "timeout": 240} | options
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    return subprocess.run([*EDGE, *map(str, arguments)], **options)


def assert_refused(result, *words, status=2):
    """The command failed as the contract says, in a message that has all these words."""
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr
    error = result.stderr.strip().splitlines()[-1]
    assert error.startswith("Error: ")
    for word in words:
        assert word in error
