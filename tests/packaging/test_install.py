"""The package as users get it: built from a clean copy, and installed outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile

import pytest

from tests.firmware_tools.images import make_image, tool, unpack_boot
from tests.firmware_tools.parts import make_key
from tests.support import ROOT, real_data


def call(*command, cwd, **environment):
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


class Installation:
    """A new environment with our package. It borrows this one's libraries, to save time."""

    def __init__(self, folder, requirement, **environment):
        self.folder = folder
        venv.create(folder / "venv", symlinks=True)
        (self.site,) = folder.glob("venv/lib/*/site-packages")
        (self.site / "libraries.pth").write_text(sysconfig.get_path("purelib"))
        python = folder / "venv/bin/python"
        options = ["--no-deps", "--no-build-isolation", "--ignore-installed", "--no-cache-dir"]
        call(python, "-m", "pip", "install", *options, requirement, cwd=folder, **environment)
        imported = call(python, "-c", "import edge; print(edge.__file__)", cwd=folder).stdout
        assert imported.startswith(str(self.site))

    def edge(self, *arguments):
        return call(self.folder / "venv/bin/edge", *arguments, cwd=self.folder)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the files that a clone would have, as they are now."""
    folder = tmp_path_factory.mktemp("source")
    for name in tool("git", "git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if os.path.lexists(ROOT / name):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name, follow_symlinks=False)
    author = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    for arguments in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "All"]):
        tool("git", "git", *arguments, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def dist(source, tmp_path_factory):
    """An sdist, and the wheel built from it."""
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, source, cwd=folder)
    return folder


def package_files(folder):
    return {
        os.path.relpath(os.path.join(parent, name), folder)
        for parent, _, names in os.walk(folder / "edge", followlinks=True)
        for name in names
        if not name.endswith((".pyc", ".so"))
    }


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installation_does_every_job(origin, source, request, tmp_path):
    if origin == "wheel":
        (requirement,) = request.getfixturevalue("dist").glob("*.whl")
    else:
        requirement = f"git+{source.as_uri()}"
    installed = Installation(tmp_path, requirement)

    files = package_files(installed.site)
    assert files == package_files(source)
    assert {"edge/kernel_module/edge_adc.c", "edge/kernel_module/overlays/edge-adc-pi.dts"} <= files
    assert any(name.endswith(".html") for name in files)
    assert [path.parent.name for path in installed.site.glob("*/__init__.py")] == ["edge"]

    demo = installed.edge("demo", "--seconds", 1)
    assert "NumPy (same results" not in demo.stderr
    installed.edge(
        *("train", real_data("physionet/S001R04.edf"), "-o", "me.edge", "--decoder", "riemann"),
        *("--labels", "T0=rest,T1=left,T2=right", "--channels", "C3,Cz,C4"),
    )
    replay = f"replay:{real_data('physionet/S001R08.edf')}"
    installed.edge(
        "run", "me.edge", "--source", replay, "--speed", "max", "--seconds", 10, "--log", "log"
    )
    assert len((tmp_path / "log").read_text().splitlines()) > 50
    assert json.loads(installed.edge("bench", "me.edge", "--quick", "--json").stdout)

    installed.edge(
        *("flash", "pi", make_image(tmp_path / "os.img"), "card.img", "--no-wheels"),
        *("--ssh-key", make_key(tmp_path / "id"), "--bundle", "me.edge"),
        *("--source", "ads1299:pieeg,channels=C3+Cz+C4"),
    )
    (carried,) = unpack_boot(tmp_path / "card.img", tmp_path / "boot").rglob("*.whl")
    assert {
        name for name in zipfile.ZipFile(carried).namelist() if name.startswith("edge/")
    } == files


def test_without_a_compiler_it_falls_back_to_numpy_and_says_so(dist, tmp_path):
    installed = Installation(tmp_path, *dist.glob("*.tar.gz"), CC=str(tmp_path / "no-compiler"))
    assert not list(installed.site.rglob("*.so"))
    said = installed.edge("demo", "--seconds", 1).stderr
    assert "NumPy" in said and "install a C compiler" in said
